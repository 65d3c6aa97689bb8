#!/usr/bin/env bats
# jdebug: timeline, history, deleted, undelete and report.
# shellcheck disable=SC2154,SC2016 # stderr is set by run; the guest expands its own lines

load helpers
load jdebug

UNMOUNT='cd /; umount /mnt'

# tells_story MOUNT_OPTIONS ENDING [STATUS]: the exact events of a script, and its files back after rm -r.
tells_story() {
	in_linux "$1" 'mkdir docs docs/sub; sync' 'seq 1000 >docs/a; sync' 'seq 60000 >docs/sub/big; sync' \
		'ln -s ../a docs/sub/link; sync' 'echo hi >note; sync' 'echo more >>note; sync' \
		'mv note docs/memo; sync' 'ln docs/memo twin; sync' 'chmod 600 twin; sync' 'rm twin; sync' \
		'mv docs papers; sync' 'rm -r papers; sync' 'touch new; sync' "$2"
	events timeline --all >told
	assert_equal "$(head -n 15 told)" "$(printf '%s\n' 'create /docs' 'create /docs/sub' 'create /docs/a' \
		'write /docs/a' 'create /docs/sub/big' 'write /docs/sub/big' 'create /docs/sub/link' 'create /note' \
		'write /note' 'write /note' 'rename /note /docs/memo' 'link /twin' 'attr /twin' 'delete /twin' \
		'rename /docs /papers')"
	assert_equal "$(sed -n 16,19p told | sort)" "$(printf 'delete /papers/%s\n' a memo sub/big sub/link)"
	assert_equal "$(tail -n +20 told)" $'delete /papers/sub\ndelete /papers\ncreate /new'

	run -0 jdebug --json img deleted
	assert_json "length == 6 and all(.recoverable == .size) and all(.state == \"intact\") == (${3:-0} == 0)"
	rm -rf out
	run "-${3:-0}" jdebug img undelete /papers out
	seq 1000 | cmp - out/a
	seq 60000 | cmp - out/sub/big
	assert_equal "$(cat out/memo) $(stat -c %a out/memo) $(readlink out/sub/link)" $'hi\nmore 600 ../a'
}

@test "ext4, crashed: exact events, and deleted files byte for byte" {
	new_image 16M -t ext4 -b 4096
	tells_story data=ordered '' 4
	assert_equal "$(events timeline)" "$(cat told)"
	run -0 events history /papers/memo
	assert_output $'create /note\nwrite /note\nwrite /note\nrename /note /docs/memo\nlink /twin\nattr /twin\ndelete /twin\ndelete /papers/memo'
	assert_equal "$(events history note)" "$output"
	run -0 events history "<$(jdebug --json img stat /new | jq .inode)>"
	assert_output --regexp $'^create /docs\n.*create /new$'
}

@test "ext4, unmounted, with inline data: exact events and deleted files" {
	new_image 16M -t ext4 -b 1024 -O inline_data
	tells_story data=writeback "$UNMOUNT"
	run -0 jdebug img timeline
	assert_output --partial 'no events in the live log; --all'
}

@test "ext3, crashed, with journaled data: exact events and deleted files" {
	new_image 16M -t ext3 -b 1024 -J size=4
	tells_story data=journal ''
}

@test "ext3, unmounted, with small inodes: exact events and deleted files" {
	new_image 16M -t ext3 -b 1024 -I 128
	tells_story data=ordered "$UNMOUNT"
}

@test "acting out the timeline of a crash gives the files that Linux recovers" {
	for name in plain-ext3-1k plain-ext4-4k plain-data-journal plain-async-commit plain-bigalloc \
		plain-inline-metabg-seed plain-sequence-wraps plain-torn-tail external-4k orphan-ea-inode \
		orphan-file fast-commit-1k fast-commit-4k; do
		unpack "$name"
		jdebug --json "${JOURNAL[@]}" img timeline --all | follow-timeline >left
		assert_equal "$(cat left)" "$(paths_in "$IMAGES/$name.files")"
	done
}

@test "a hashed directory's splits are no events, and its files come back" {
	new_image 32M -t ext4 -b 1024
	in_linux data=ordered 'mkdir big; for i in $(seq 600); do echo $i >big/a-long-name-$i; [ $((i % 50)) != 0 ] || sync; done' \
		'mv big/a-long-name-7 big/seven; sync' 'rm -r big; sync' "$UNMOUNT"
	run -0 jdebug --json img timeline --all
	assert_json 'group_by(.event) | map({(.[0].event): length}) | add == {create: 601, write: 600, rename: 1, delete: 601}'
	jdebug -q img undelete /big out
	assert_equal "$(cat out/* | sort -n)" "$(seq 600)"
}

@test "a reused name and inode number are two files, and a rename over a file deletes it" {
	new_image 16M -t ext4 -b 1024
	in_linux data=ordered 'echo one >a; sync' 'rm a; echo two >a; sync' 'echo three >b; sync' 'mv b a; sync' \
		'mkdir d; mv a d; sync' 'mv d/a c; rmdir d; sync'
	run -0 events timeline --event create,delete,rename
	assert_output "$(printf '%s\n' 'create /a' 'delete /a' 'create /a' 'create /b' 'delete /a' 'rename /b /a' \
		'create /d' 'rename /a /d/a' 'rename /d/a /c' 'delete /d')"
	run -0 jdebug --json img deleted /a
	assert_json 'length == 2 and .[0].inode == .[1].inode'
	run -4 jdebug img undelete /a second
	assert_equal "$(cat second)" two
}

@test "files from before the journal get their paths, and are recovered from their home inodes" {
	sample_tree
	new_image 16M -t ext4 -b 1024 -d tree
	in_linux data=ordered 'chmod 600 sub/greeting; rm numbers; touch -d 2001-01-01 sub; sync sub'
	run -0 jdebug --json img timeline
	assert_json 'map([.event, .path, .changed, .inferred]) | sort ==
		[["attr", "/sub", ["times"], false], ["attr", "/sub/greeting", ["mode"], false], ["delete", "/numbers", null, false]]'
	run -4 jdebug img undelete /numbers back
	cmp back tree/numbers

	# Once the home is overwritten, only the times tell.
	jreplay -q img
	run -0 jdebug --json img timeline --all
	assert_json 'all(.inferred) and any(.event == "attr" and .path == "/sub/greeting") and all(.event != "create")'
	inode=$(jq 'select(.event == "delete") | .inode' <<<"$output")
	assert_untouched 4 'no version of its inode' jdebug img undelete "<$inode>" nothing
	[[ ! -e nothing ]]
}

@test "fast commits have events, and their deleted files come back" {
	new_image 32M -t ext4 -b 4096 -O fast_commit
	in_linux commit=600 'seq 5000 >old; sync; echo >first; sync first' 'seq 3000 >a; sync a' 'mv a b; sync b' \
		'exec 3<b; rm b old; echo x >c; sync c; sleep 600 &'
	run -0 jdebug --json img timeline
	assert_json 'map(select(.source == "fast" and .event != "write" and .path != "/first") | [.event, .path]) ==
		[["create", "/a"], ["rename", "/b"], ["delete", "/b"], ["delete", "/old"], ["create", "/c"]]'
	jdebug -q img undelete / out
	seq 3000 | cmp - out/b
	seq 5000 | cmp - out/old
}

@test "reused blocks are named and left as zeroes, with status 4, even if they are free again" {
	new_image 8M -t ext4 -b 1024
	in_linux data=ordered 'seq 400000 >victim; sync' 'rm victim; sync' \
		'yes | head -c 4500000 >filler; sync' 'rm filler; sync'
	run -4 --separate-stderr jdebug --json img undelete /victim out
	assert_regex "$stderr" '/victim: bytes [0-9]+-[0-9]+ were reused'
	assert_json '.[0] | .state == "reused" and .recoverable + (.ranges | map(.length) | add) == .size'
	seq 400000 >expected
	jq -r '.ranges[] | "\(.offset) \(.length)"' <<<"$output" | while read -r offset length; do
		head -c "$length" /dev/zero | dd of=expected bs=64K seek="$offset" oflag=seek_bytes conv=notrunc status=none
	done
	cmp expected out
	run -0 jdebug img deleted /victim
	assert_line --regexp ' 2688895 +[0-9]{1,2}%  reused +/victim$'
}

@test "blocks that a file may have used within one transaction are doubtful" {
	new_image 8M -t ext3 -b 1024
	in_linux nodelalloc 'seq 2000 >victim; touch other; sync' 'rm victim; sync' 'seq 900 >brief; rm brief; sync'
	run -4 jdebug img undelete /victim out
	assert_line --partial 'may have been overwritten'
}

@test "a deleted file's attributes come back, and its unwritten extents are doubtful" {
	new_image 8M -t ext4 -b 1024
	seq 100 >file
	edit 'write file noted' 'ea_set -f file noted user.note' 'write file reserved' 'fallocate reserved 1 2' \
		'sif reserved size 3000'
	change -- "setxattr /noted user.other $(printf %0200d 0)" dsync 'rm /noted' 'rm /reserved' dsync 'put file /later' \
		"setxattr /later user.note $(printf %0300d 0)" dsync crash
	jdebug -q img undelete /noted noted || (($? == 4))
	getfattr --only-values -n user.note noted | cmp - file
	run -4 jdebug img undelete /reserved reserved
	assert_line --partial 'bytes 1024-2999 may have been overwritten'
}

@test "a sparse file with extent blocks, and one deleted while open, come back" {
	new_image 16M -t ext4 -b 1024
	make='for i in $(seq 40); do echo $i | dd of=holes bs=8192 seek=$i conv=notrunc 2>/dev/null; done'
	in_linux data=ordered "$make; sync" 'exec 3>open; seq 500 >&3; sync; rm open; sync; seq 501 9000 >&3; sync' \
		'rm holes; sync; sleep 600 &'
	eval "$make"
	run -4 jdebug img undelete / out
	refute_output --partial /open:
	cmp holes out/holes
	seq 9000 | cmp - out/open
	assert_untouched 8 'out exists already' jdebug img undelete /holes out
	assert_untouched 8 'no deletion there' jdebug img undelete /never again
}

@test "what jdebug -w did has a timeline too, in each mode" {
	seq 9000 >file
	for mode in ordered journal writeback optimistic; do
		new_image 16M -t ext4
		change --mode "$mode" -- 'mkdir /d' dsync 'put file /d/a' dsync 'mv /d/a /d/b' dsync 'rm -r /d' dsync crash
		run -0 events timeline
		assert_output $'create /d\ncreate /d/a\nwrite /d/a\nrename /d/a /d/b\ndelete /d/b\ndelete /d'
		run "-$([[ $mode == journal ]] && echo 0 || echo 4)" jdebug img undelete /d/b "$mode"
		cmp file "$mode"
	done
}

@test "the timeline filters by transaction, time, path and event" {
	unpack plain-ext4-4k
	jdebug --json img timeline >all
	same() { assert_equal "$(jdebug --json img timeline "${@:2}")" "$(jq -c "select($1)" all | grep .)"; }
	same '.tid >= 5 and .tid <= 7' --from 5 --to 7
	same '.tid <= 4' --at 4
	same '.event == "link" or .event == "attr"' --event link,attr
	same '[.path, .old_path // ""] | any(test("^/d1(/|$)"))' --path d1/
	same '.path | endswith(".lnk")' --path '*.lnk'
	time=$(jdebug img log | awk '$1 == 9 { print $3 }')
	same "[.time, .time_ns] == $(jq -sc 'first(.[] | select(.tid == 9)) | [.time, .time_ns]' all)" --since "$time" --until "$time"
	second=$(jq -s '.[-1].time' all)
	same ".time >= $second" --since "$second"
	same ".time >= $second - $second % 86400" --since "$(date -ud "@$second" +%Y%m%d)" --until 29991231
	same ".time >= $second" --since "$(TZ=UTC-2 date -d "@$second" +%FT%T%:z)"
	same true --until "$(date -ud "@$second" +%F)"
	assert_untouched 16 'takes a time such as' jdebug img timeline --since yesterday
	assert_untouched 16 'takes create, delete' jdebug img timeline --event remove
	assert_untouched 8 'no such file, now or in the journal' jdebug img history /never
}

@test "report writes one page, in which names stay text" {
	new_image 8M -t ext4
	change -- 'mkdir "/<"' 'mkdir "/</script><b>\"&\x1b"' dsync crash
	run -0 jdebug --json img report page.html
	assert_json '.[0].events == 2'
	assert_equal "$(grep -c '</script>' page.html)" 2
	run ! grep -E '<b>|src=|href=|https?:' page.html
	output=$(sed -n '/id="data"/,/<\/script>/{s/<[^>]*>//g;p}' page.html)
	assert_json '.[0] | .events[1][5] == "/</script><b>\"&\\x1b" and (.hotBlocks | length) > 0 and .stretches[0][0] == "live"'
	run -0 jdebug img report page.html
	assert_untouched 8 'img exists, and is not a report' jdebug img report img
	assert_untouched 8 'cannot write /dev/full' jdebug img report /dev/full
}

@test "a log whose transactions hold no block has no events" {
	new_image 8M -t ext4
	forge-log img stale stale
	run -0 jdebug --json img log
	assert_json 'map(.blocks) == [0, 0]'
	run -0 jdebug img timeline --all
	assert_output "img: no events"
}
