# Fast commits that are impossible, that concern nothing, or that are left from earlier.
load helpers

# ./img and ./clean have /file (inode 12), /d (13) and /d/inner (14).
with_fast_area() {
	with_dots -O fast_commit -J size=1,fast_commit_size=256
	edit 'mkdir d' 'write /dev/null d/inner' 'sif file crtime @0' 'sif file crtime_extra 0'
	cp img clean
	AREA=$(journal_offset 1025)
}

forge_fast() {
	cp clean img
	forge-log "${@/#/--fast=}" img 7000=t
}

# recovers_to NAMES: of the root directory, after those that it had.
recovers_to() {
	run -0 jfsck --no-fallback img
	assert_consistent img
	assert_equal "$(jdebug --json img ls / | jq -r .name | grep -vxE 'file|d|lost.found|\.+' | sort | xargs)" "$1"
}

@test "a fast commit that asks for the impossible is refused" {
	with_fast_area
	while read -r records reason; do
		forge_fast "$records"
		assert_untouched 4 "$reason" jfsck --no-fallback img
	done <<-END
		file:8:0:1:0 inode 8 is reserved
		file:0:0:1:0 inode 0 is reserved
		unlink:13:d removed, but not empty
		symlink:15:abc,range:15:0:1:7001,create:15:link has blocks, but no block map
		symlink:12:abc changes its type
		link:13:again gets a second name
		file:15:0:1:7,create:15:a/b is not valid
		range:12:0:0:7001 gets an empty extent
		range:12:0:1:0 gets an empty extent
	END
	mapfile -t commits < <(seq -f file:12:0:1:%g,create:12:new 65)
	forge_fast "${commits[@]}"
	assert_untouched 4 "reused while it has a name" jfsck --no-fallback img
}

@test "a fast commit that changes more blocks than the journal holds is refused" {
	new_image 300M -t ext4 -b 1024 -g 256 -N 16 -J size=1,fast_commit_size=16 -G 2048 \
		-O ^resize_inode,fast_commit,sparse_super2 -E packed_meta_blocks=1,num_backup_sb=0
	records=file:12:0:1:7
	for ((at = 0; at < 270000; at += 30000)); do
		records+=,range:12:$at:30000:$((20000 + at))
	done
	forge-log --fast "$records,file:12:276480000:1:7,create:12:wide" img
	run -4 jfsck --no-fallback img
	assert_output --partial "more than the journal holds"
}

@test "records of what is gone, is there already, or is the replay's own business change nothing" {
	with_fast_area
	forge_fast range:13:0:1:7001,range:20:0:1:7002,range:7:0:1:2,link:12:file \
		file:21:0:1:7,create:21:in-a-file:12,directory:22,create:21:in-nameless:22 \
		longlink:23:70,create:23:no-block,longlink:24:70,range:24:0:1:7000,create:24:wrong-target \
		file:20:1024:1:7,create:20:hole
	recovers_to hole
	assert_equal "$(letters)" ....
	assert_equal "$(debugfs -R 'blocks hole' img 2>/dev/null | xargs)" ""
}

@test "a block that a fast commit moves within its file leaves its old place" {
	with_fast_area
	forge_fast "range:12:0:1:$C,file:12:4096:1:0"
	recovers_to ""
	assert_equal "$(debugfs -R 'blocks file' img 2>/dev/null | xargs)" "$C $B $D"
}

@test "the fast commits end at what is stale or no record, and need a head and a log" {
	with_fast_area
	forge_fast link:12:a link:12:b link:12:c
	cp img three
	forge-log --tid 20 --fast link:12:a img 7000=t
	recovers_to a

	cp three img
	poke img $((AREA + 1024)) '\377\377'
	recovers_to a

	cp three img
	dd if=three of=img bs=1K skip=$((AREA / 1024 + 1)) seek=$((AREA / 1024)) count=1 conv=notrunc status=none
	recovers_to ""

	cp three img
	poke img $((AREA + 4)) '\1'
	assert_untouched 8 "unknown feature" jfsck --no-fallback img
	poke img $((AREA + 8)) '\1'
	recovers_to ""

	cp clean img
	forge-log --start 0 --fast link:12:a img
	recovers_to ""
}

@test "--to leaves out the fast commits and the orphans, and says so" {
	with_fast_area
	edit 'sif d/inner links_count 0' 'unlink d/inner' 'ssv last_orphan 14'
	forge-log --fast link:12:a img "$A=a"
	run -4 --separate-stderr jreplay --json --to 10 img
	assert_json '.[0] | .fast_commits == 0 and .orphans_deleted == 0 and (.reason | test("partly at home"))'
	assert_equal "$(letters)" a...
}

@test "fast commits behind a damaged transaction do not hold up the full check" {
	with_fast_area
	forge-log --fast link:12:a img "$A=a,baddata"
	run -1 jfsck img
	assert_consistent img
}

@test "fast commits outlast a failed recovery at the ring's end" {
	with_fast_area
	forge-log --start 1018 --fast link:12:a img 7000=t
	cp img crashed
	on_odd_disk jreplay -q img
	for flush in $(seq "$(cut -d' ' -f3 counts)"); do
		cp crashed img
		run -8 on_odd_disk DISK_FAULT="flush $flush EIO" jreplay img
		jreplay -q img
		cmp <(inside a) dots
	done
}

@test "blocks stay with the file, and in the cluster, that the last record gives them" {
	with_fast_area
	forge_fast "file:12:4096:1:0,file:15:3072:1:7,range:15:2:1:$C,create:15:taker" \
		file:16:1024:0:0,range:16:0:1:7001 symlink:16:abc,link:16:link \
		directory:17,range:17:0:1:7003,create:17:made,range:7:0:0:0
	recovers_to "link made taker"
	forge_fast link:7:resize
	assert_untouched 4 "inode 7 is reserved" jfsck --no-fallback img

	with_dots -O fast_commit,bigalloc -C 4096 -J size=1,fast_commit_size=256
	forge-log --fast "range:12:1:1:$B,file:12:4096:1:0" img "$B=b"
	run -0 jfsck --no-fallback img
	assert_equal "$(letters)" .b..
}
