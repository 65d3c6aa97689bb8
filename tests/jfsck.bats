# jfsck: the fast path, when it falls back, and its use in scripts.
# shellcheck disable=SC2154 # bats sets stderr
load helpers

# logged_with BLOCK OFFSET BYTES: the block, with that change, in a log of its own.
logged_with() {
	dd if=img of=block bs=1024 skip="$1" count=1 status=none
	poke block "$2" "$3"
	forge-log img "$1=@block"
}

fake_e2fsck() {
	mkdir -p fake
	printf '#!/bin/sh\n%s\n' "$1" >fake/e2fsck
	chmod +x fake/e2fsck
}

# in_disk LABEL: ./img as partition 2 of ./disk, between two others.
in_disk() {
	rm -f disk
	head -c 2M /dev/urandom >disk
	cat img >>disk
	head -c 2M /dev/urandom >>disk
	printf 'label: %s\n2048,2048\n4096,%d\n,1024\n' "$1" $(($(stat -c %s img) / 512)) | sfdisk -q disk
}

outside_partition() {
	{ head -c 2M disk && tail -c 2M disk; } | cksum
}

@test "the free counts are corrected, and e2fsck is not started" {
	unpack plain-ext4-4k
	fake_e2fsck 'touch started'
	PATH=$PWD/fake:$PATH run -0 jfsck --json img
	assert_json '.[0] | .image == "img" and .verdict == "recovered" and .transactions == 24 and (.fallback | not)'
	assert [ ! -e started ]
	assert_consistent img
}

@test "-n tells clean, needs_recovery and damaged apart, on a read-only file" {
	with_dots
	cp img clean
	forge-log img "$A=a"
	cp img crashed
	forge-log img "$A=a,baddata"
	chmod a-w clean crashed img
	before=$(digest clean crashed img)
	run -4 --separate-stderr jfsck -n --json clean crashed img
	assert_json 'map(.verdict) == ["clean", "needs_recovery", "damaged"] and (.[2].reason | test("transaction 10"))'
	assert_equal "$(digest clean crashed img)" "$before"
}

@test "-n -f checks a recovered copy, so that a mere crash shows no damage" {
	mkdir scratch
	for name in orphan-file external-4k; do
		unpack $name
		before=$(digest img)
		TMPDIR=$PWD/scratch run -4 --separate-stderr jfsck -n -f --json "${JOURNAL[@]}" img
		assert_json '.[0] | .verdict == "needs_recovery" and .fallback'
		assert_equal "$(digest img) $(ls scratch)" "$before "
	done
	with_dots
	run -0 jfsck -n -f img
	edit 'sif file links_count 5'
	run -4 --separate-stderr jfsck -n -f --json img
	assert_json '.[0].verdict == "damaged"'
}

@test "what the journal cannot settle is said, and leads to e2fsck or to status 4" {
	while IFS=: read -r type change reason; do
		new_image 8M -t "$type"
		edit "$change"
		assert_untouched 4 "$reason" jfsck --no-fallback img
		run -1 --separate-stderr jfsck -y --json img
		assert_json '.[0] | .verdict == "repaired" and .fallback'
		assert_regex "$stderr" "$reason.*running e2fsck"
		assert_consistent img
	done <<-END
		ext2:ssv state 0:not cleanly unmounted
		ext4:ssv state 3:records an error
		ext4:ssv last_orphan 500:orphan 500
		ext4:set_bg 0 checksum 1:descriptor of group 0
		ext3:clri <8>:journal inode is damaged
		ext3:feature -has_journal:journal inode, but no has_journal
	END
}

@test "an error in the journal superblock leads to the full check, after the replay" {
	with_dots
	forge-log --checksum 0 img "$A=a"
	poke img $(($(journal_offset 0) + 0x20)) '\xff\xff\xff\xfb'
	assert_untouched 4 "journal records an error" jfsck --no-fallback img
	run -0 jfsck --exit-zero img
	assert_output --partial repaired
	assert_equal "$(letters)" a...
	run -0 jfsck --no-fallback img
}

@test "a replayed block that contradicts itself or others leads to the full check" {
	with_dots
	seq 60 | sed 's/.*/write dots a-name-that-fills-a-directory-&/' | debugfs -w -f - img >/dev/null 2>&1
	edit 'write /dev/null sparse' 'fallocate sparse 0 0' \
		'fallocate sparse 10 10' 'fallocate sparse 20 20' 'fallocate sparse 30 30' 'fallocate sparse 40 40'
	cp img clean
	groups=$(dumpe2fs img 2>/dev/null)
	first() { grep -om1 "$1 [0-9]*" <<<"$groups" | grep -o '[0-9]*$'; }
	while read -r block offset reason; do
		cp clean img
		logged_with "$block" "$offset" '\x55'
		assert_untouched 4 "$reason" jfsck --no-fallback img
		run -1 jfsck -y img
		assert_consistent img
	done <<-END
		2 12 descriptor of group 0
		$(first 'Block bitmap at') 900 block bitmap of group 0
		$(first 'Inode bitmap at') 100 inode bitmap of group 0
		$(($(first 'Inode table at') + 2)) 770 inode 12 fails its checksum
		$(debugfs -R 'bmap / 1' img 2>/dev/null) 20 directory block
		$(debugfs -R 'stat sparse' img 2>/dev/null | grep -oP 'ETB0\):\K\d+') 900 extent block
	END
}

@test "a logged superblock that claims to be a journal's is damage" {
	new_image 8M -t ext3 -b 1024
	dd if=img of=block bs=1024 skip=1 count=1 status=none
	poke block 32 '\0\0\0\0\0\0\0\0\0\0\0\0'
	poke block 96 '\x8e'
	forge-log img 1=@block
	assert_untouched 4 'that of an external journal' jfsck --no-fallback img
	run -4 jdebug img ls /
}

@test "without checksums, a bitmap is still checked against its count" {
	new_image 8M -t ext3 -b 1024
	logged_with "$(dumpe2fs img 2>/dev/null | grep -oPm1 'Block bitmap at \K\d+')" 1000 '\x0f'
	assert_untouched 4 "descriptor says" jfsck --no-fallback img
}

@test "e2fsck never gets a log that we can replay" {
	with_dots
	cp img clean
	forge-log img "$A=a" "$B=b,baddescriptor"
	run -1 jfsck img
	assert_equal "$(letters)" a...
	cp clean img
	forge-log img "$A=a,baddata" "$A=b" "$B=b"
	run -1 jfsck img
	assert_equal "$(letters)" bb..
	cp clean img
	forge-log img "$A=a"
	poke img $(($(journal_offset 0) + 900)) x
	run -1 jfsck img
	assert_equal "$(letters)" a...
	unpack fast-commit-log-wraps
	run -0 jfsck -f img
	assert_files img "$IMAGES/fast-commit-log-wraps.files"
}

@test "e2fsck gets the user's mode, and one that is missing, old or failing is reported" {
	new_image 8M -t ext2
	edit 'ssv state 0'
	tool=$(command -v jfsck)
	assert_untouched 8 "e2fsck is missing" env PATH=/nowhere "$tool" img
	fake_e2fsck 'echo "e2fsck 1.45.5 (07-Jan-2020)" >&2'
	assert_untouched 8 "e2fsck 1.45.5 is too old" env PATH="$PWD/fake" "$tool" img
	# shellcheck disable=SC2016 # for the script
	fake_e2fsck 'echo "$@" >arguments; [ "$1" = -V ] || exit 12'
	PATH=$PWD/fake run -4 "$tool" -a img
	assert_equal "$(cat arguments)" "-f -p img"
	run -1 env PATH=/usr/bin "$tool" img
}

@test "-z writes a file from which e2undo restores every byte, those of e2fsck too" {
	for case in 'orphan-quota jreplay' 'fast-commit-1k jfsck' 'plain-ext3-4k jfsck -f'; do
		read -ra words <<<"$case"
		unpack "${words[0]}"
		before=$(digest img)
		rm -f undo
		run -0 "${words[@]:1}" -z undo img
		assert_consistent img
		assert_untouched 8 "undo exists" jfsck -z undo img
		run -0 e2undo undo img
		assert_equal "$(digest img)" "$before"
	done
	unpack external-4k
	before=$(digest img journal)
	jfsck -j journal -z both img
	e2undo both img && e2undo both.journal journal
	assert_equal "$(digest img journal)" "$before"
}

@test "the undo file is durable before the image changes" {
	unpack orphan-list-ext4
	ASAN_OPTIONS=detect_leaks=0 strace -f -y -o calls -e trace=pwrite64,pwritev,fdatasync jfsck -z undo img
	run -0 awk '/pwrite.*undo>/ { dirty = 1 } /fdatasync.*undo>/ { dirty = 0; synced = 1 }
		/pwrite.*img>/ { writes++; early += dirty || !synced } END { print (writes > 0), early }' calls
	assert_output "1 0"
}

@test "a partition is found by number or offset, and nothing outside it changes" {
	unpack orphan-list-ext4
	while read -r label name options; do
		read -ra options <<<"$options"
		in_disk "$label"
		before=$(outside_partition)
		whole=$(digest disk)
		run -0 jdebug "${options[@]}" "$name" verify
		run -0 jfsck -f -z undo "${options[@]}" "$name"
		run -0 e2undo undo disk
		assert_equal "$(digest disk)" "$whole"
		run -0 jfsck -f "${options[@]}" "$name"
		run -0 jreplay "${options[@]}" "$name"
		run -0 mkjfs --resize 8 "${options[@]}" "$name"
		assert_consistent 'disk?offset=2097152'
		assert_equal "$(outside_partition)" "$before"
		rm undo*
	done <<-END
		dos disk --partition 2
		gpt disk --partition 2
		gpt disk --offset 2M
		dos disk?offset=2097152
	END
	run -8 jfsck --partition 7 disk
	assert_output --partial "it has 1, 2, 3"
	run -8 jfsck --partition 1 img
}

@test "a filesystem that is larger than its partition is refused" {
	with_dots
	in_disk dos
	echo ,8192 | sfdisk -q -N 2 disk
	mv disk img
	assert_untouched 8 "shorter than its superblock" jfsck --partition 2 img
	assert_untouched 8 "shorter than its superblock" jfsck --offset 2M img
}

@test "the fallback works for any file name" {
	new_image 8M -t ext2
	edit 'ssv state 0'
	for name in 'a b' '-dash' 'what?' 'img?offset=512' 'LABEL=x' "\$(touch oops)"; do
		cp img "./$name"
		run -1 jfsck -- "$name"
		assert_equal "$(field 'Filesystem state' /dev/stdin <"./$name")" clean
	done
	assert [ ! -e oops ]
}

@test "many images give one JSON line each, and the or of their statuses" {
	for name in $(names 'orphan-t*'); do
		unpack "$name" && mv img "$name"
	done
	new_image 8M -t ext2
	edit 'ssv state 0'
	run -9 --separate-stderr jfsck --jobs 3 --json orphan-* img missing ./img
	assert_json 'map(.verdict) | sort == ["clean", "error", "recovered", "recovered", "recovered", "repaired"]'
	run -16 jfsck -z undo img img
}

@test "-C writes fsck's progress lines, and util-linux's fsck can use jfsck" {
	unpack plain-ext4-4k
	cp img other
	jfsck -C 5 other 5>progress
	assert_regex "$(tail -n 1 progress)" '^2 [0-9]+ [0-9]+ other$'
	mkdir bin
	ln -s "$(command -v jfsck)" bin/fsck.ext4
	PATH=$PWD/bin:$PATH run -0 fsck -t ext4 -C -a "$PWD/img"
	assert_output --partial "recovered: 24 transactions"
}

@test "an interrupt gives status 32, and an image that can be recovered again" {
	for call in pread64:when=12 fdatasync:when=1 fdatasync:when=2; do
		unpack orphan-list-ext4
		ASAN_OPTIONS=detect_leaks=0 run -32 strace -o /dev/null -P "$PWD/img" -e "inject=$call:signal=INT" jfsck img
		run -0 jfsck --no-fallback img
		assert_consistent img
		assert_files img "$IMAGES/orphan-list-ext4.files"
	done
}

@test "the images of e2fsprogs's test suite come out right" {
	[[ ${E2FSPROGS_IMAGES-} ]] || skip "E2FSPROGS_IMAGES does not name a folder of them"
	for name in $(names '*' "$E2FSPROGS_IMAGES"); do
		unpack "$name" "$E2FSPROGS_IMAGES"
		run jfsck -y img
		assert_regex "$name $status" '^j_recover_csum2_32bit 1$|^[^j].* [01]$|^j_recover_(csum3|fast).* 0$'
		assert_consistent img
		assert_files img "$E2FSPROGS_IMAGES/$name.files"
	done
}
