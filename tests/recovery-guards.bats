# The rarer reasons for which a recovery refuses, or holds back. scripts/mutate shows that each counts.
load helpers

# changed_block BLOCK OFFSET BYTES: that block of ./img, with the change, as ./block.
changed_block() {
	dd if=img of=block bs=1024 skip="$1" count=1 status=none
	poke block "$2" "$3"
}

# refused STATUS PATTERN FORGE_ARGUMENT...: jreplay leaves that log, in ./clean, alone.
refused() {
	cp clean img
	forge-log "${@:3}"
	assert_untouched "$1" "$2" jreplay img
}

add_orphan() {
	edit 'write dots gone' 'sif gone links_count 0' 'unlink gone' 'ssv last_orphan 13'
}

@test "a logged superblock is checked as the one at home is" {
	with_dots -O ^metadata_csum
	cp img clean
	changed_block 1 0 ''
	mv block super
	changed_block 1 103 '\100'
	refused 8 "feature" img 1=@block
	changed_block 1 4 '\1'
	refused 8 "shorter than its superblock" img 1=@block
	cp clean img
	forge-log img 1=@super
	poke img 1028 '\1'
	assert_untouched 8 "shorter than its superblock" jreplay -n img
	cp clean img
	forge-log img 1=j 1=@super
	assert_untouched 4 "superblock" jreplay --to 10 img
}

@test "a superblock that fails its checksum is never written, or given a good one" {
	with_dots
	changed_block 1 120 label
	forge-log img "1=@block,$A=a"
	assert_untouched 4 "superblock fails its checksum" jreplay img
	cp img crashed
	run -4 jreplay --salvage img
	assert_equal "$(letters)" a...
	cmp -n 2048 img crashed
}

@test "a logged superblock cannot clear needs_recovery while there is a log" {
	with_dots
	changed_block 1 0 ''
	forge-log img "1=@block,$A=a"
	run -8 on_odd_disk DISK_FAULT="flush 2 EIO" jreplay img
	assert_equal "$(letters)" a...
	assert_regex "$(field 'Filesystem features')" needs_recovery
}

@test "a lone revoke block shows that a log breaks off, but an empty log has no such end" {
	with_dots
	forge-log --checksum 0 img "$A=a" "$B=b,lost" "-$C,nocommit"
	run -4 jreplay -n img
	assert_output --partial "breaks off"
	poke img $(($(journal_offset 0) + 0x1C)) '\0\0\0\0'
	run -0 jreplay img
	refute_output --partial "breaks off"
}

@test "a report or a copy only reads its source, and the copy is as readable as that" {
	with_dots
	for mode in 600 644; do
		chmod $mode img
		ASAN_OPTIONS=detect_leaks=0 strace -A -o calls -e trace=/^open jreplay -o $mode img
		assert_equal "$(stat -c %a $mode)" $mode
	done
	ASAN_OPTIONS=detect_leaks=0 strace -A -o calls -e trace=/^open jreplay -n img
	assert_equal "$(grep -oP '"img", \KO_\w+' calls | sort -u)" O_RDONLY
}

@test "each trace of a journal that is not there calls for the full check" {
	new_image 2M -t ext2
	cp img clean
	assert_untouched 8 "no journal" jreplay --to 1 img
	while IFS=: read -r change reason; do
		cp clean img
		edit "$change"
		assert_untouched 4 "$reason" jfsck --no-fallback img
	done <<-END
		feature needs_recovery:there is no journal
		ssv journal_inum 8:there is a journal inode
		sif <8> links_count 1:there is a journal inode
		sif <8> blocks 2:there is a journal inode
	END
}

@test "a journal superblock is mended though its log is empty" {
	with_dots
	super=$(journal_offset 0)
	forge-log --start 0 img
	edit 'feature -needs_recovery'
	poke img $((super + 900)) x
	run -4 jreplay --salvage img
	run -4 jreplay -n img
	refute_output --partial "fails its checksum"
}

@test "a writer clears an abort from the journal, and marks the filesystem in its place" {
	with_dots
	super=$(journal_offset 0)
	poke img $((super + 0x20)) '\xff\xff\xff\xfb'
	run -0 jdebug -w img mkdir /new
	assert_equal "$(field 'Filesystem state')" "clean with errors"
	run -4 jreplay -n img
	refute_output --partial "journal records an error"
}

@test "a filesystem that another machine is checking is not recovered" {
	with_dots
	edit 'ssv mmp_block 7000' 'feature mmp'
	poke img $((7000 * 1024)) 'PMM\0PMM\342'
	assert_untouched 8 "being checked" jreplay img
}

@test "recovery's own transaction cannot be joined by what a broken log left" {
	with_dots
	add_orphan
	cp img clean
	run -0 jreplay img
	assert_regex "$(field 'Journal features')" checksum_v3

	cp clean img
	forge-log img "$A=a" "$B=b,lost" "$C=c" "$D=d"
	run -0 jreplay img
	run -0 jdebug --json img log --all
	assert_json 'map(.tid) | max == 14'

	cp clean img
	forge-log img "$A=a" "$(seq -s, -f %g=b 7001 7020),lost"
	commit=$(journal_offset 25)
	assert_equal "$(od -An -tx1 -N8 -j "$commit" img)" " c0 3b 39 98 00 00 00 02"
	run -0 jreplay img
	cmp -n 1024 -i "$commit:0" img /dev/zero
}

@test "without checksums, replayed directories and inodes are still checked" {
	new_image 8M -t ext3 -b 1024 -I 256
	mapfile -t growth < <(yes 'expand_dir d' | head -n 13)
	edit 'mkdir d' "${growth[@]}"
	cp img clean
	facts=$(debugfs -R 'stat d' img 2>/dev/null)
	first=$(grep -oP '\(0(-\d+)?\):\K\d+' <<<"$facts")
	indirect=$(grep -oP '\(IND\):\K\d+' <<<"$facts")
	table=$(debugfs -R 'imap <11>' img 2>/dev/null | grep -oP 'at block \K\d+')
	changed_block "$first" 4 '\3'
	forge-log img "$first=@block"
	assert_untouched 4 "directory block $first" jfsck --no-fallback img
	cp clean img
	changed_block "$table" $((512 + 26)) '\0'
	forge-log img "$table=@block"
	assert_untouched 4 "inode 11 has 0 links" jfsck --no-fallback img
	cp clean img
	changed_block "$indirect" 0 ''
	forge-log img "$indirect=@block"
	run -0 jreplay img
}

@test "a log's faults are told apart at their edges" {
	with_dots
	truncate -s 16M img
	cp img clean
	refused 4 "block 9000 belongs outside" img "$A=a,9000=b,baddata" "$A=b"
	# Past the end, only what looks like a growing filesystem's descriptors or bitmaps is passed over.
	for words in '\0\0\0\0jjjj\0\0\0\0' '\0\0\0\0\0\0\0\0jjjj' 'jjjj\0\0\0\0\0\0\0\0'; do
		head -c 1024 /dev/zero | tr '\0' j >block
		poke block 0 "$words"
		refused 4 "block 8194 belongs outside" img 8194=@block
	done
	head -c 1024 /dev/zero >block
	refused 4 "block 8194 belongs outside" img 8194=@block,baddata
	truncate -s 8M clean
	refused 4 "block 8194 belongs outside" img 8194=@block

	cp clean img
	forge-log img "$A=a,partialcommit" "$B=b,nocommit"
	run -0 jreplay img
	assert_equal "$(letters)" a...
	# Checksums of version 1 were turned on after this commit.
	cp clean img
	forge-log --checksum 0 img "$A=a"
	poke img $(($(journal_offset 0) + 0x27)) '\1'
	run -0 jreplay img
	assert_equal "$(letters)" a...
}

@test "a copy is flushed before it gets its name, and takes no other file's" {
	unpack external-4k
	export ASAN_OPTIONS=detect_leaks=0
	strace -o calls -e trace=fsync,fdatasync,/^rename,pwrite64,pwritev jreplay -j journal -o copy img
	assert_regex "$(grep -oE '^(f[a-z]*sync|rename)' calls | tail -n 6 | xargs)" '^(fdatasync rename fsync ?){2}$'
	run -8 strace -o calls -e 'inject=/^rename:error=EACCES' jreplay -j journal -o denied img
	assert_equal "$(echo denied*)" 'denied*'
	echo mine >other.journal
	run -8 jreplay -j journal -o other img
	assert_equal "$(cat other*)" mine
}

@test "an e2fsck that is cancelled or fails has repaired nothing, and --no-fallback starts none" {
	new_image 2M -t ext2
	edit 'ssv state 0'
	mkdir fake
	# shellcheck disable=SC2016 # for the script
	printf '#!/bin/sh\n[ "$1" = -V ] && echo "other, 1.0" && exit; : >started; exit $STATUS\n' >fake/e2fsck
	chmod +x fake/e2fsck
	PATH=$PWD/fake:$PATH
	STATUS=32 run -32 jfsck img
	STATUS=8 run -8 jfsck img
	rm started
	poke img $((1024 + 32)) '\0\0\0\0'
	STATUS=0 run -4 jfsck --no-fallback img
	STATUS=0 run -4 jfsck -n img
	assert [ ! -e started ]
}

@test "after damage, no bad copy is written and no orphan is freed" {
	with_dots
	cp img clean
	forge-log img "$A=a,baddata"
	run -1 jfsck img
	assert_equal "$(letters)" ....
	cp clean img
	add_orphan
	forge-log img "$A=a,baddata" "$A=b"
	run -4 --separate-stderr jreplay --salvage --json img
	assert_json '.[0] | .transactions == 0 and .orphans_deleted == 0'

	cp clean img
	super=$(journal_offset 0)
	change --mode optimistic -- 'mkdir /a' dsync crash
	poke img "$super" xxxx
	assert_untouched 4 "journal superblock is destroyed" jreplay img

	new_image 2M -t ext2
	edit 'write dots gone' 'sif gone links_count 0' 'unlink gone' 'ssv last_orphan 12' 'ssv state 0'
	run -4 --separate-stderr jreplay --json img
	assert_json '.[0].orphans_deleted == 0'
}

@test "logged superblocks and descriptors are judged by their contents, and revokes not at all" {
	with_dots -O ^metadata_csum,^uninit_bg
	cp img clean
	changed_block 1 32 '\0\0\0\0'
	refused 4 "not a possible superblock" img 1=@block
	refused 4 "block 1 fails its checksum" img 1=@block,baddata
	changed_block 2 14 '\1'
	cp clean img
	forge-log img 2=@block
	assert_untouched 4 "inode bitmap" jfsck --no-fallback img
	cp clean img
	forge-log img "$A=a,-1,-9000"
	run -0 jreplay img
}

@test "a destroyed journal leads to the full check" {
	with_dots
	poke img "$(journal_offset 0)" xxxx
	run -1 jfsck -y img
	assert_consistent img
}
