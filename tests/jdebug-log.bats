#!/usr/bin/env bats
# jdebug: info, log, show, block, verify and map.
# shellcheck disable=SC2154 # stderr is set by run

load helpers
load jdebug

# break_copy TID: damages the first block that the transaction logged.
break_copy() {
	poke img $(($(journal_offset "$(jdebug --json img show "$1" | jq '.copies[0].position')") + 200)) 'junk'
}

@test "info describes the filesystem and its journal" {
	unpack plain-ext4-4k
	run -0 jdebug img info
	assert_line --regexp "^UUID: +$(field 'Filesystem UUID')"
	assert_line --regexp 'Journal features:.* journal_checksum_v3'
	run -0 jdebug --json img info
	assert_json ".[0] | .needs_recovery and .block_size == 4096 and .sequence == $(journal_sequence)"
}

@test "log lists the transactions and blocks that debugfs finds" {
	for name in plain-ext3-1k plain-log-wraps plain-checksum-v1; do
		unpack "$name"
		debugfs -c -R 'logdump -a' img >dump 2>/dev/null
		run -0 jdebug --json img log
		assert_json "map(select(.state == \"committed\")) | length == $(grep -c 'commit block' dump)"
		assert_json "map(.blocks) | add == $(grep -c 'logged at journal block' dump)"
	done
	run -0 jdebug img logdump
	assert_line --index 1 --regexp '^ +2  committed +20[0-9-]+T[0-9:.]+Z '
}

@test "log shows a torn tail as incomplete, and fast commits under their transaction" {
	unpack plain-torn-tail
	run -0 jdebug --json img log
	assert_json '.[-1].state == "incomplete" and .[-2].state == "committed"'
	unpack fast-commit-4k
	run -0 jdebug --json img log
	assert_json '.[-1].fast_commits > 0'
	run -0 jdebug img show "$(tids | tail -n 1)"
	assert_line --partial 'fast commit 1, at '
}

@test "log --all still has the transactions after a replay, in every dialect" {
	for name in plain-ext3-1k plain-ext4-4k plain-checksum-v1 plain-sequence-wraps plain-log-wraps \
		fast-commit-log-wraps external-1k-wraps; do
		unpack "$name"
		jdebug --json "${JOURNAL[@]}" img log | jq 'select(.state == "committed") | .tid' >live
		jreplay -q "${JOURNAL[@]}" img
		assert_equal "$(tids "${JOURNAL[@]}")" ""
		run -0 jdebug --json "${JOURNAL[@]}" img log --all
		assert_json 'all(.state == "old")'
		assert_equal "$(jq .tid <<<"$output" | grep -xFf live)" "$(cat live)"
	done
}

@test "log --all puts the old transactions in front of the live ones, without a gap" {
	unpack plain-log-wraps
	run -0 jdebug --json img log --all
	assert_json '.[0].state == "old" and .[-1].state == "committed"'
	assert_json 'map(.tid) == [range(.[0].tid; .[-1].tid + 1)]'
}

@test "--all works when the journal superblock is destroyed" {
	for name in plain-ext4-4k plain-ext3-1k plain-log-wraps; do
		unpack "$name"
		tids --all >expected.tids
		events timeline --all | tail -n 50 | sort >expected.events
		dd if=/dev/zero of=img bs=1024 count=1 seek=$(($(journal_offset 0) / 1024)) conv=notrunc status=none
		assert_untouched 4 'superblock is destroyed; --all' jdebug img log
		assert_equal "$(tids --all 2>/dev/null)" "$(cat expected.tids)"
		assert_equal "$(events timeline --all 2>/dev/null | tail -n 50 | sort)" "$(cat expected.events)"
		rm -rf out
		jdebug -q --at "$(tail -n 1 expected.tids)" img extract / out
		assert_files out "$IMAGES/$name.files"
	done
}

@test "old transactions are found though a later mount changed the checksums" {
	new_image 16M -t ext4 -b 1024 -O ^metadata_csum
	# shellcheck disable=SC2016 # for the guest
	in_linux journal_checksum 'for i in 1 2 3 4 5 6; do mkdir d$i; sync; done; cd /; umount /mnt' \
		'mount -t ext4 /dev/ubda /mnt; rmdir /mnt/d6; umount /mnt'
	run -0 events timeline --all
	assert_output --partial $'create /d5\ncreate /d6\ndelete /d6'
	run -0 jdebug --json img log --all
	assert_json 'all(.blocks > 0)'
}

@test "verify passes a sound log, and names the damage in another" {
	unpack plain-ext4-4k
	run -0 jdebug img verify
	assert_output --regexp 'intact: [0-9]+ transactions'
	break_copy 5
	run -4 jdebug img verify
	assert_line --partial 'transaction 5 is damaged'
	run -4 --separate-stderr jdebug --json img verify
	assert_json '.[0] | .verdict == "damaged" and .faults == 1'
	run -0 jdebug --json img log
	assert_json 'map(select(.state == "damaged") | .tid) == [5]'
}

@test "files and events from a damaged log come with a message and status 4" {
	unpack plain-ext4-4k
	break_copy 5
	for command in ls timeline deleted 'ls --at 9'; do
		run -4 --separate-stderr jdebug -R "$command" img
		assert_regex "$stderr" 'transaction 5 is damaged'
	done
	run -0 jdebug img ls --at 4
}

@test "block gives a block as a replay leaves it, or as a transaction logged it" {
	unpack plain-ext4-4k
	cp img replayed
	jreplay -q replayed
	read -r block position < <(jdebug --json img show 3 |
		jq -r 'first(.copies[] | select(.kind == "directory")) | "\(.block) \(.position)"')
	jdebug img block "$block" --raw | cmp - <(dd if=replayed bs=4096 skip="$block" count=1 status=none)
	dd if=img bs=4096 skip=$(($(journal_offset "$position") / 4096)) count=1 status=none >logged
	jdebug img block "$block" --tid 3 --raw | cmp - logged
	jdebug --at 3 replayed block "$block" --raw | cmp - logged
	run -0 jdebug --json img block "$block"
	assert_json '.[0] | .source == "log" and (.hex | length) == 8192 and any(.versions[]; .tid == 3)'
	run -0 jdebug img block "$block"
	assert_line --partial 'Logged in transaction 3'
	assert_untouched 8 'no block 99999999' jdebug img block 99999999
	assert_untouched 8 'no transaction 999' jdebug img show 999
}

@test "show names every block in the crashed images" {
	for name in plain-data-journal plain-data-journal-ext3 plain-inline-metabg-seed orphan-quota; do
		unpack "$name"
		tids | sed 's/^/show /' | jdebug --json img >>shown
	done
	run -0 jq -rs '[.[].copies[].kind] | unique | join(",")' shown
	assert_output 'attributes,block bitmap,data,descriptors,directory,extent block,indirect block,inode bitmap,inodes,superblock'
}

@test "show says what changed" {
	new_image 16M -t ext4 -b 1024
	in_linux data=journal 'mkdir d; echo one >d/old; sync' 'mv d/old d/new; seq 9 >>d/new; chmod 600 d/new; sync' \
		'rm d/new; sync'
	run -0 jdebug img show "$(tid_of rename /d/new)"
	assert_output --regexp $'directory /d\n +- old \\(inode [0-9]+\\)\n +\\+ new '
	assert_line --regexp 'inode [0-9]+, /d/new: mode 100644 -> 100600, size 4 -> 22'
	assert_output --regexp $'data of /d/new\n +18 bytes differ, from 4 to 21'
	run -0 jdebug img show "$(tid_of delete /d/new)"
	assert_output --regexp $'block bitmap of group [0-9]+\n +1 freed: [0-9]+'
	assert_line --regexp 'group [0-9]+: .*free inodes [0-9]+ -> [0-9]+'
}

@test "map covers the journal with live, old, free and damaged stretches" {
	unpack plain-log-wraps
	break_copy "$(tids | tail -n 1)"
	run -0 jdebug --json img map
	assert_json 'map(.state) | contains(["live", "old", "damaged"])'
	assert_json '(map(.length) | add) == 1023 and .[0].position == 1'
	unpack fast-commit-4k
	run -0 jdebug img map
	assert_line --regexp '^ +0  #+'
	assert_line --regexp '^\. free [0-9]+ .* f fast [1-9]'
}

@test "all commands work when descriptors and bitmaps at home fail their checksums" {
	unpack plain-ext4-4k
	jreplay -q img
	edit 'set_bg 0 block_bitmap_csum 1' 'set_bg 0 inode_bitmap_csum 1' 'set_bg 0 checksum 1'
	run ! e2fsck -fn img
	printf '%s\n' info 'log --all' 'show 5' 'block 1' verify map 'ls -lR' 'stat /d0' 'timeline --all' \
		'history /d0' deleted 'report page.html' 'extract / out' >script
	run -0 jdebug -f script img
	assert_files out "$IMAGES/plain-ext4-4k.files"
}

@test "an image without a journal has files, but no log" {
	sample_tree
	new_image 8M -t ext2 -d tree
	run -0 jdebug img cat /link
	assert_output hello
	for command in log timeline map deleted; do
		assert_untouched 8 'has no journal' jdebug img "$command"
	done
}
