#!/usr/bin/env bats
# jdebug: the past is right, or says that it may not be.
# shellcheck disable=SC2154 # stderr is set by run

load helpers
load jdebug

# deleted_file [COMMAND...]: ./img, in which /victim was deleted before the commands ran.
deleted_file() {
	new_image 8M -t ext4 -b 1024
	: >empty
	seq 3000 >victim
	yes | head -c 4096 >other
	change -- 'put victim /victim' 'put empty /kept' dsync 'rm /victim' dsync "$@"
}

# doubts REASON: undelete gives status 4 for this reason, and `deleted` agrees.
doubts() {
	rm -f out
	run -4 jdebug img undelete /victim out
	assert_output --partial "$1"
	run -0 jdebug --json img deleted /victim
	assert_json ".[0] | .state != \"intact\" and (.reason | contains(\"$1\"))"
}

# follows_timeline: acting out the events leaves the files of ./img.
follows_timeline() {
	jdebug --json img timeline --all >told
	follow-timeline <told >left
	assert_equal "$(cat left)" "$(jdebug --json img ls -R / | jq -r .path | LC_ALL=C sort)"
}

@test "undelete has status 0 when later transactions cannot have touched the blocks" {
	deleted_file 'chmod 600 /kept' dsync 'mv /kept /moved'
	run -0 jdebug img undelete /victim out
	cmp victim out
}

@test "undelete doubts blocks that a file could borrow within one transaction" {
	deleted_file 'append other /kept' 'truncate /kept 0'
	doubts 'a later'
	deleted_file 'append other /kept' 'rm /kept'
	doubts 'a later'
}

@test "undelete doubts free blocks after a crash, recovered or not" {
	deleted_file crash
	doubts 'not unmounted'
	cmp victim out
	jreplay -q img
	doubts 'recovered from a crash'
}

@test "undelete doubts free blocks if no logged superblock tells an unmount from a recovery" {
	new_image 8M -t ext4 -O orphan_file
	tune2fs -M /mnt img >/dev/null
	in_linux data=ordered 'seq 3000 >victim; sync; rm victim; sync'
	jreplay -q img
	doubts 'recovered from a crash'
}

@test "undelete doubts blocks after work without the journal, a discard, or a write beyond the end" {
	deleted_file
	cp img sound
	edit 'write other brief' 'rm brief'
	doubts 'without the journal'
	cp sound img
	start=$(jdebug --json img stat --at "$(tid_of create /victim)" /victim | jq '.extents[0].physical')
	dd if=/dev/zero of=img bs=1024 seek=$((start + 1)) count=1 conv=notrunc status=none
	doubts 'all zeroes'
	cp sound img
	poke img $((start * 1024 + $(wc -c <victim))) x
	doubts 'beyond its end'
}

@test "a name's inode that another file has taken since is not restored" {
	new_image 8M -t ext4
	seq 9 >one
	change -- 'put one /victim' 'ln /victim /twin' dsync 'rm /victim'
	edit 'rm twin' 'write one stranger' 'sif stranger generation 77'
	assert_untouched 4 'not restored' jdebug img undelete /victim out
}

@test "cat and extract with --at have status 4 for a file that was changed, whatever its times say" {
	new_image 8M -t ext4 -b 1024
	in_linux data=ordered 'seq 900 >file; touch -r file stamp; sync' \
		'echo later | dd of=file conv=notrunc; touch -r stamp file; sync'
	run -4 jdebug --at "$(tid_of create /file)" img cat /file
	run -4 jdebug --at "$(tid_of create /file)" img extract / out
	assert_line --partial '/file: may be newer'
}

@test "undelete suggests a directory whose name Linux wiped" {
	sample_tree
	new_image 16M -t ext4 -b 4096 -d tree
	inode=$(jdebug --json img stat /sub | jq .inode)
	in_linux strictatime 'cat sub/greeting; sync; rm -r sub; cd /; umount /mnt'
	assert_untouched 8 "the directory <$inode>" jdebug img undelete /sub out
	run -0 jdebug img undelete "<$inode>" out
	cmp tree/sub/greeting out/greeting
}

@test "status 0 never comes with wrong bytes, after random work by jdebug" {
	run -0 try-undelete engine 1 16
	assert_line --partial 'undelete status 0 right'
	assert_line --partial 'undelete status 4 wrong'
}

@test "status 0 never comes with wrong bytes, after random work by Linux" {
	command -v linux.uml >/dev/null || skip "User-Mode Linux is not installed"
	run -0 try-undelete linux 1 2
	assert_line --partial 'undelete status'
}

@test "a file that fast commits map backwards comes back in order" {
	new_image 32M -t ext4 -b 4096 -O fast_commit -J size=4,fast_commit_size=256
	seq 900000 | head -c 4096000 >data
	dd if=data of=img bs=4096 seek=5000 conv=notrunc status=none
	{
		echo file:12:4096000:1:1,create:12:file
		for block in $(seq 999 -1 0); do echo "range:12:$block:1:$((5000 + block))"; done | xargs -n 100 | tr ' ' ,
		echo unlink:12:file
	} >records
	mapfile -t commits <records
	forge-log "${commits[@]/#/--fast=}" img
	run -0 jdebug img undelete /file out
	cmp data out
}

@test "a swap is circular, a chain is in order, and a directory can move into its own replacement" {
	new_image 8M -t ext4
	change -- 'mkdir /a' 'mkdir /b' dsync 'mv /a /t' 'mv /b /a' 'mv /t /b' dsync 'mv /b /c' 'mv /a /b' dsync \
		'mv /c /t' 'mkdir /c' 'mv /t /c/old' dsync crash
	run -0 jdebug --json img timeline --event rename
	assert_json 'map(.circular) == [true, true, false, false, false, false]'
	assert_equal "$(events timeline | tail -n 5)" \
		$'rename /b /c\nrename /a /b\nrename /c <12>\ncreate /c\nrename <12> /c/old'
}

@test "the timeline of random renames can be acted out" {
	for seed in $(seq "${RENAME_SEEDS:-8}"); do
		new_image 16M -t ext4 -b 1024 -J size=4 -O "$( ((seed % 2)) || echo ^)inline_data"
		{ random-renames engine "$seed" 60 && echo crash; } | jdebug -wq img
		follows_timeline
	done
}

@test "so can that of Linux's renames and exchanges" {
	cc -D_GNU_SOURCE -static -o exchange "$ROOT/tests/tools/exchange.c"
	command -v linux.uml >/dev/null || skip "User-Mode Linux is not installed"
	new_image 16M -t ext4 -b 1024 -J size=4
	in-linux --add exchange "mount -t ext4 /dev/ubda /mnt; cd /mnt; $(random-renames linux 1 20)" img
	follows_timeline
	grep -q '"circular":true' told
}

@test "undelete doubts free blocks after a write of ours that reached no transaction" {
	# Zeroes where the deleted file ends would else give the damage away.
	{ yes | head -c "$(seq 3000 | wc -c)" && head -c 443 /dev/zero && yes | head -c 2M; } >large
	for lines in 'begin,put large /b,cancel' 'put large /b,crash'; do
		deleted_file
		tr , '\n' <<<"$lines" | jdebug -w img
		doubts 'given up'
	done
	deleted_file checkpoint begin 'put large /b' cancel
	doubts 'given up'
	deleted_file
	run -4 jdebug -w img <<<$'begin\nput large /b\ncancel\nundelete /victim at-once'
	assert_output --partial 'given up'
}

@test "a file whose map leads into the filesystem's own metadata is not read as good" {
	deleted_file 'put victim /astray'
	edit 'sif /astray block[5] 2'
	run ! jdebug img cat /astray
	assert_output --partial "filesystem's own metadata"
	run -4 jdebug img tar / all.tar
	assert_equal "$(tar -tf all.tar | grep -c -e astray -e kept)" 1
}
