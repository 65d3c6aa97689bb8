# Whole raw disks: partitions, LVM, and several filesystems at once.
load helpers
load disks

# Where the physical volumes start.
SERVER_PV=$((51200 * 512)) STRIPED_PV=$((2048 * 512))

@test "jfsck recovers each filesystem of a disk as Linux did, and e2undo takes all of it back" {
	for name in cloud server striped; do
		unpack_disk $name
		cp img crashed
		run -4 jfsck -n img
		run -0 jfsck --json --no-fallback -z $name.undo img
		assert_json "length == $(jq length "$DISKS/$name.json") and all(.verdict == \"recovered\")"
		check-disk "$DISKS/$name.json" crashed img
		run -0 e2undo $name.undo img
		cmp crashed img
	done
}

@test "volumes lists what a disk holds, by names that the tools take" {
	unpack_disk server
	run -0 jdebug img volumes
	assert_line --regexp '^volume=my-vg/root +40 MiB +ext4 +needs_recovery +[-0-9a-f]{36} +-$'
	run -0 jdebug --json img volumes
	assert_json 'map([.name, .type, .journal]) == [["partition=1", null, null], ["partition=2", "ext4", "needs_recovery"],
		["partition=3", "LVM2_member", null], ["volume=my-vg/root", "ext4", "needs_recovery"],
		["volume=my-vg/swap_1", null, null], ["volume=my-vg/home", "ext3", "needs_recovery"]]'
	run -0 jreplay "$(jq -rs '.[3].image' <<<"$output")"
	run -0 jreplay --volume my-vg/home img
	run -4 jreplay -n --json img
	assert_json 'map([.image, .verdict]) == [["img?partition=2", "needs_recovery"],
		["img?volume=my-vg/root", "clean"], ["img?volume=my-vg/home", "clean"]]'
}

@test "the only filesystem needs no selector, and of several the choices are listed" {
	unpack_disk cloud
	run -0 jdebug img ls
	unpack_disk server
	choices='several filesystems .partition=2, volume=my-vg/root, volume=my-vg/home'
	assert_untouched 8 "$choices" jdebug -w img mkdir /new
	assert_untouched 8 "$choices" jreplay --to 3 img
	run -8 mkjfs --volume my-vg/none img
	assert_output --partial 'it has my-vg/root, my-vg/swap_1, my-vg/home'
	run -8 jfsck 'img?partition=3'
	assert_output --regexp 'LVM2_member.*--volume'
	run -16 jfsck --partition 2 'img?volume=my-vg/root'
}

@test "a striped volume is written, recorded, checked in full and undone" {
	unpack_disk striped
	jreplay -q img
	cp img before
	seq 100000 >numbers
	jdebug -w --record trace --volume data/fast img put numbers /numbers
	jdebug --volume data/fast img cat /numbers | cmp - numbers
	run -0 jdebug --volume data/fast before crash-test trace --states 3
	jdebug --volume data/wide img block 2 --raw >descriptors
	poke img "$(jq '."volume=data/wide".pieces[0][0] + 2048 + 12' "$DISKS/striped.json")" '\1\1'
	cp img before
	mkdir scratch
	TMPDIR=scratch run -1 jfsck -fy -z undo img
	rmdir scratch
	jdebug --volume data/wide img block 2 --raw | cmp - descriptors
	run -0 e2undo undo img
	cmp before img
}

@test "an undo file covers a volume whose later extents lie before its first" {
	unpack_disk server
	piece() { dd if="$1" of=img bs=1M skip="$2" seek="$3" count=20 conv=notrunc status=none; }
	cp img crashed
	piece crashed 26 74 && piece crashed 74 26
	edit-lvm img $SERVER_PV '"pv0", 48' '"pv0", 00' '"pv0", 0\n' '"pv0", 48\n'
	jreplay -q --volume my-vg/root img
	cp img before
	run -0 jfsck -f -z first --volume my-vg/root img
	run -0 e2undo first img
	cmp before img
	piece crashed 26 74 && piece crashed 74 26
	cp img before
	run -0 jreplay -z second --volume my-vg/root img
	run -1 cmp -s -n $((46 << 20)) before img
	run -0 e2undo second img
	cmp before img
}

@test "volumes that LVM alone can map are named and refused, and the others go on" {
	unpack_disk server
	cp img crashed
	snapshot='logical_volumes { snapshot0 { status = ["READ", "VISIBLE"] segment1 { start_extent = 0
		extent_count = 40 type = "snapshot" origin = "root" cow_store = "swap_1" } }'
	while IFS=: read -r pattern replacement reason; do
		cp crashed img
		edit-lvm img $SERVER_PV "$pattern" "${replacement/SNAPSHOT/$snapshot}"
		run -8 jfsck --volume my-vg/root img
		assert_output --regexp "$reason"
	done <<-'END'
		"striped":"thin":thin LVM volume
		"striped":"raid1":RAID LVM volume
		"striped":"cache":cached LVM volume
		"pv0", 48:"pv0", 30:contradicts itself
		"pv0", 48:"pv0", 70:contradicts itself
		id = "BsHNHZ:id = "absent:physical volume absent.* missing
		(root .*?)"WRITE", :\1:read-only
		logical_volumes {:SNAPSHOT:has an LVM snapshot
	END
	edit-lvm img $SERVER_PV '(swap_1 {.*?), "VISIBLE"' '\1'
	poke img $((2048 * 512)) 'LUKS\xba\xbe\0\1'
	run -8 --separate-stderr jfsck --json img
	assert_json 'map(.verdict) == ["error", "recovered", "error", "error", "recovered"] and (.[0].reason | test("LUKS"))'
}

@test "of LVM's metadata the newest sound copy counts" {
	unpack_disk striped
	edit-lvm img $STRIPED_PV 'seqno = \d+' 'seqno = 1' 'fast {' 'old {'
	run -0 jdebug --volume data/fast img info
	edit-lvm img $STRIPED_PV 'seqno = \d+' 'seqno = 99'
	run -0 jdebug --volume data/old img info
	poke img $((STRIPED_PV + 4096 + 600)) '!'
	run -0 jdebug --volume data/fast img info
	unpack_disk server
	poke img $((SERVER_PV + 4096 + 0x1800 + 10)) '!'
	run -8 jdebug --volume my-vg/root img info
	assert_output --partial 'metadata is damaged'
}

@test "a damaged filesystem, or the cut end of a disk, does not stop the others" {
	unpack_disk server
	poke img $((18432 * 512 + 1080)) '\0\0'
	truncate -s 80M img
	run -8 --separate-stderr jreplay --json -o copy img
	assert_json 'map(.verdict) == ["error", "error", "recovered"] and (.[0].reason | test("backup")) and .[2].copy == "copy"'
	run -0 jreplay -n --volume my-vg/home copy
}

@test "disks with sectors of 4 KiB are known by their GPT, or by where their MBR leads" {
	small_crash
	for keys in 'g n 1 256 +9M w' 'o n p 1 256 +9M w'; do
		rm -f img && truncate -s 12M img
		tr ' ' '\n' <<<"$keys" | fdisk -b 4096 img >/dev/null 2>&1
		dd if=raw of=img bs=1M seek=1 conv=notrunc,sparse status=none
		run -0 jfsck --partition 1 img
		assert_equal "$(letters 'img?offset=1048576')" ab..
	done
}

@test "an external journal is found on the same disk, or named as a part of it" {
	unpack external-4k
	mv img filesystem
	truncate -s $(($(stat -c %s filesystem journal | paste -sd+) + (2 << 20))) img
	printf '2048,%d\n,\n' $(($(stat -c %s filesystem) / 512)) | sfdisk -q img
	cat filesystem journal | dd of=img bs=1M seek=1 conv=notrunc,sparse iflag=fullblock status=none
	run -0 jreplay -j 'img?partition=2' -o copy img
	assert [ ! -e copy.journal ]
	run -0 jfsck -n copy
	run -0 jfsck -f img
	assert_files 'img?offset=1048576' "$IMAGES/external-4k.files"
}
