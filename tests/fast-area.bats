# The end of the journal that Linux keeps for fast commits. These images of images/release-1 have a
# journal of 1280 blocks, of which the last 256 are that area. Release 1 made directories /d1 and up
# in them; in those named linux-*, Linux 6.12 then went on from the head that it left, and crashed.
load helpers

OLD=$IMAGES/release-1
AREA=1024

# journal_bytes: the whole journal, of ./img or in ./journal.
journal_bytes() {
	if [[ -f journal ]]; then cat journal; else debugfs -c -R 'cat <8>' img 2>/dev/null; fi
}

# assert_area_unused [FIRST_BLOCK]: it is zero, and s_head lies before it. Blocks have 1 KiB.
assert_area_unused() {
	local area=${1:-$AREA} super=0
	[[ ! -f journal ]] || super=2048
	journal_bytes >bytes
	assert [ "$(stat -c %s bytes)" -gt $((area * 1024)) ]
	assert_equal "$(tail -c +$((area * 1024 + 1)) bytes | tr -d '\0' | wc -c)" 0
	assert [ "$(od -An -tu4 --endian=big -j $((super + 88)) -N4 bytes)" -lt "$area" ]
}

# directories FIRST LAST: a script that makes them, each in a transaction of its own.
directories() {
	seq -f $'mkdir /d%g\ndsync' "$1" "$2"
}

count_directories() {
	debugfs -c -R 'ls -p /' img 2>/dev/null | grep -c '/d[0-9]'
}

with_area() {
	new_image 8M -t ext4 -b 1024 -N 512 -O fast_commit -J size=1,fast_commit_size=256
}

@test "in no mode does the engine's log reach the area, and e2fsck replays all of it" {
	for mode in ordered journal writeback optimistic; do
		with_area
		directories 1 105 | jdebug -w --mode $mode img
		assert_area_unused
		(directories 106 230 && echo crash) | jdebug -w --mode $mode img
		if [[ $mode == optimistic ]]; then jreplay -q img; else e2fsck -p img >/dev/null; fi
		assert_area_unused
		assert_equal "$(count_directories)" 230
		assert_consistent img
	done
}

@test "no power cut as the log begins anew before the area loses a synced change" {
	for mode in ordered optimistic; do
		with_area
		poke img $(($(journal_offset 0) + 88)) '\0\0\3\300'
		cp img base
		random-script --steps 25 --largest 3000 --mode $mode run
		jdebug -w --mode $mode --record trace -f run/script img
		run -0 jdebug --json img log --all
		assert_json '.[0].position == 960 and any(.position == 1)'
		run -0 jdebug base crash-test trace --states 60 --check 'tree-digest run/states'
		rm trace
	done
}

@test "recovery's own transactions and its head keep off the area" {
	for length in 1 12; do
		with_area
		edit 'write /dev/null orphan' 'unlink orphan' 'sif <12> links_count 0' 'ssv last_orphan 12'
		forge-log --start $((AREA - 2 - length)) img "$(seq -s, -f %g=a 7001 $((7000 + length)))"
		run -0 jreplay --json img
		assert_json '.[0] | .transactions == 1 and .orphans_deleted == 1'
		assert_area_unused
		assert_consistent img
	done
}

@test "an external journal keeps the area free, also one that mkjfs has just given it" {
	new_image 8M -t ext4 -b 1024 -N 512 -O ^has_journal
	mkjfs -q -s 2 -j journal img
	directories 1 250 | jdebug -w -j journal img
	mkjfs -q --resize 1536K --fast-commit -j journal img
	assert_area_unused 1536
	directories 251 450 | jdebug -w -j journal img
	assert_area_unused 1536
	assert_consistent -j journal img
}

@test "release 1's head and blocks in the area go with the next write, and no sooner" {
	unpack head-in-area "$OLD"
	assert_untouched 8 'exists' jdebug -w img mkdir /d1
	jdebug -w img mkdir /d111
	assert_area_unused
	assert_equal "$(count_directories)" 111
	assert_consistent img
}

@test "release 1's crashed logs through the area are recovered, and the area is cleared" {
	for name in log-through-area optimistic-through-area; do
		unpack $name "$OLD"
		jfsck -q --no-fallback img
		assert_equal "$(count_directories)" 160
		assert_area_unused
		assert_consistent img
	done
}

@test "a log that Linux wrote inside the area is recovered, with its fast commit" {
	unpack linux-log-in-area "$OLD"
	cp img crashed
	run -0 jfsck --json --no-fallback img
	assert_json '.[0] | .transactions == 2 and .fast_commits == 1'
	assert_equal "$(inside full) $(inside fast)" "committed fast"
	assert_area_unused
	assert_consistent img
	listing img >expected
	cp crashed img
	survives_power_cuts 10 'jreplay -q {}' "jreplay -q {} && $INTACT"
}

@test "a log that Linux's fast commits have overwritten is damage" {
	unpack linux-log-overwritten "$OLD"
	assert_untouched 4 'Linux wrote fast commits over it' jreplay img
	run -1 jfsck -y img
	assert_equal "$(count_directories)" 103
	assert_area_unused
	assert_consistent img
}
