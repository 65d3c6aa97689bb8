# Multiple-mount protection, against Linux and e2fsprogs. The protocol's shortest wait is 11 seconds,
# so the cases that wait run side by side.
load helpers

CLEAN=ff4d4d50

with_mmp() {
	new_image 8M -t ext4 -b 1024 -O "mmp${1:+,$1}" -E mmp_update_interval=1
	MMP=$(field 'MMP block number')
}

sequence() {
	od -An -tx4 -j $((MMP * 1024 + 4)) -N4 "${1:-img}" | xargs
}

# with_log: ./img has a log to replay, and nobody claims it.
with_log() {
	cp img unclaimed
	change -- 'mkdir /logged' dsync crash
	dd if=unclaimed of=img bs=1024 skip="$MMP" seek="$MMP" count=1 conv=notrunc status=none
}

# await_change FROM [IMAGE]: until the sequence is another.
await_change() {
	for _ in {1..600}; do
		[[ $(sequence "${2:-img}") != "$1" ]] && return
		sleep 0.1
	done
	fail "the sequence stays $1"
}

# start_writer: jdebug -w on ./img, as $WRITER, which reads its commands from descriptor 7.
start_writer() {
	mkfifo commands
	jdebug -w img <commands 2>writer.log 3>&- &
	WRITER=$!
	exec 7>commands
	await_change $CLEAN
}

# share_block FROM TO PID: while that process lives, TO's mmp block follows FROM's, as on one disk.
# The file locks would keep two programs off a single image.
share_block() {
	while kill -0 "$3" 2>/dev/null; do
		dd if="$1" of="$2" bs=1024 skip="$MMP" seek="$MMP" count=1 conv=notrunc status=none
		sleep 0.5
	done
}

# side_by_side FUNCTION...: each in a folder of its own.
side_by_side() {
	local name pids=()
	for name; do
		mkdir "$name"
		(cd "$name" && "$name") 3>&- &
		pids+=($!)
	done
	for name; do
		wait "${pids[0]}" || fail "$name failed"
		pids=("${pids[@]:1}")
	done
}

@test "every writer claims the filesystem and gives it back, and a refusal leaves no trace" {
	for feature in metadata_csum_seed ^metadata_csum; do
		with_mmp $feature
		for command in 'jdebug -w img mkdir /a' 'mkjfs --resize 2 img' 'mkjfs --remove img' 'mkjfs img'; do
			signed_at=$(od -An -tx8 -j $((MMP * 1024 + 8)) -N8 img)
			SOURCE_DATE_EPOCH=$((1700000000 + ${#command})) $command
			assert_not_equal "$(od -An -tx8 -j $((MMP * 1024 + 8)) -N8 img)" "$signed_at"
			assert_equal "$(sequence)" $CLEAN
			assert_consistent img
		done
	done
	assert_untouched 8 "a journal must have" mkjfs --resize 1K img
	before=$(digest img)
	jfsck img
	assert_equal "$(digest img)" "$before"

	with_log
	cp img crashed
	jreplay -z undo img
	assert_equal "$(sequence)" $CLEAN
	e2undo undo img
	cmp img crashed
}

@test "a damaged mmp block stops writing, but not a recovery" {
	with_mmp
	with_log
	poke img $((MMP * 1024 + 500)) junk
	assert_untouched 4 "mmp block is damaged; run jfsck -f" jdebug -w img mkdir /a
	run -0 jreplay --json img
	assert_json '.[0].transactions == 1'
	assert_untouched 8 "mmp block is damaged" mkjfs --remove img
}

@test "a writer that finds another machine's claim aborts, and writes nothing more" {
	with_mmp
	start_writer
	await_change "$(sequence)"
	poke img $((MMP * 1024 + 16)) 'rival\0'
	before=$(digest img)
	sleep 2
	echo 'mkdir /a' >&7
	exec 7>&-
	status=0
	wait $WRITER || status=$?
	assert_equal $status 8
	assert_regex "$(cat writer.log)" 'aborted: in use: mounted on the machine rival'
	assert_equal "$(digest img)" "$before"
}

others_keep_off() {
	with_mmp
	cp img for-linux
	cp img for-us
	start_writer
	share_block img for-linux $WRITER 7>&- &
	share_block img for-us $WRITER 7>&- &
	await_change $CLEAN for-linux
	await_change $CLEAN for-us
	run -8 jdebug -w for-us mkdir /a
	assert_output --partial "mounted on the machine $(uname -n)"
	in-linux 'mount -t ext4 /dev/ubda /mnt 2>/dev/null || dmesg | grep "already active"' for-linux >linux.log 7>&- &
	run ! tune2fs -L x img
	assert_output --partial "MMP: device currently active"
	wait $!
	assert_regex "$(cat linux.log)" "already active"
	echo 'mkdir /ours' >&7
	exec 7>&-
	wait $WRITER
	assert_regex "$(in-linux 'mount -t ext4 /dev/ubda /mnt && ls /mnt' img)" ours
}

we_keep_off_and_then_recover() {
	with_mmp
	cp img for-us
	in-linux 'mount -t ext4 /dev/ubda /mnt; mkdir /mnt/theirs; sync; sleep 8' img &
	linux=$!
	share_block img for-us $linux &
	await_change $CLEAN for-us
	run -8 mkjfs --remove for-us
	assert_output --partial "in use: mounted on the machine"
	wait $linux
	start=$SECONDS
	jfsck --no-fallback img
	assert [ $((SECONDS - start)) -ge 22 ]
	assert_equal "$(sequence)" $CLEAN
	assert_regex "$(listing img)" /theirs
	assert_consistent img
}

# The first to wait for a dead writer loses to a later one that overwrites its number.
a_contested_claim_is_given_up() {
	with_mmp
	change -- 'mkdir /a' dsync crash
	dead=$(sequence)
	assert_not_equal "$dead" $CLEAN
	jreplay img 2>said &
	await_change "$dead"
	poke img $((MMP * 1024 + 4)) '\1\0\0\0'
	wait $! && fail "it went on"
	assert_regex "$(cat said)" "in use"
	assert_regex "$(field 'Filesystem features')" needs_recovery
}

@test "Linux, tune2fs and we keep off each other, and take over after a crash" {
	command -v linux.uml >/dev/null || skip "User-Mode Linux is not installed"
	side_by_side others_keep_off we_keep_off_and_then_recover a_contested_claim_is_given_up
}
