# The engine: what crashes leave in each mode, who can recover it, and the crash tester itself.
# shellcheck disable=SC2154 # bats sets stderr
load helpers

# recorded MODE STEPS [JDEBUG_OPTION...]: runs a random script on a copy of ./img, into ./trace.
recorded() {
	random-script --seed "${SEED:-1}" --steps "$2" --mode "$1" s
	cp img after
	jdebug -w --mode "$1" "${@:3}" --record trace -f s/script after
}

no_state_fails() {
	run -0 --separate-stderr jdebug --json "${@:2}" img crash-test trace --seed 1 --states "$1" --check 'tree-digest s/states'
	assert_json ".[0] | .failed == 0 and .states == $1"
}

flushes_of() {
	printf '%s\n' "${@:2}" | on_odd_disk jdebug -w --commit 600 "$1" img
	cut -d' ' -f3 counts
}

@test "every crash state is a prefix of the script, with all that was synced" {
	SEED=0
	while read -r mode type size options; do
		read -ra options <<<"$options"
		junk_image 6M -t "$type" -b "$size" -J size=$((size / 1024)) -N 512
		SEED=$((SEED + 1))
		recorded "$mode" 120 "${options[@]}"
		no_state_fails 60
	done <<-END
		ordered ext3 1024
		ordered ext4 1024 --async-commit
		journal ext3 1024 --async-commit
		journal ext4 1024
		optimistic ext3 1024
		optimistic ext4 1024 --commit 0.002
	END
}

@test "so it is with an external journal, and in writeback mode the metadata is sound" {
	for mode in ordered optimistic; do
		rm -f log
		junk_image 4M -t ext4 -O ^has_journal
		mkjfs -j log img
		cp log log.after
		recorded $mode 80 -j log.after
		no_state_fails 50 -j log
	done
	junk_image 6M -t ext4
	recorded writeback 80 --async-commit
	run -0 jdebug img crash-test trace --seed 1 --states 50
}

@test "a crash in the steps of a large put, truncate or rm leaves the old state or the new" {
	head -c 1500K /dev/zero | tr '\0' L >large
	new_image 40M -t ext4 -b 1024 -J size=1 -g 256 -N 64 -O ^resize_inode
	edit 'write /dev/null wide' 'fallocate wide 0 30000' 'sif wide size 30000000'
	cp img after
	for line in '' 'truncate /wide 10' 'put large /wide' 'rm /wide'; do
		jdebug -w -R "$line" after
		echo "0 $(tree-digest after | tail -n 1)"
	done >states
	cp img after
	printf '%s\n' 'truncate /wide 10' 'put large /wide' 'rm /wide' | jdebug -w --mode journal --record trace after
	run -0 jdebug img crash-test trace --seed 1 --states 40 --check 'tree-digest states {}'
}

@test "tools/power-cut agrees" {
	for mode in ordered optimistic; do
		junk_image 4M -t ext4 -N 512
		random-script --steps 40 --mode $mode s
		survives_power_cuts 20 "jdebug -w --mode $mode -f s/script {}" \
			'jfsck --no-fallback {} && e2fsck -fn {} && tree-digest s/states {}'
	done
}

@test "the crash tester finds the damage when any one flush is dropped" {
	seq 2000 >file
	new_image 4M -t ext4 -b 1024
	cp img after
	printf '%s\n' 'put file /a' dsync 'mkdir /b' dsync checkpoint 'mv /a /b' | jdebug -w --record trace after
	run -0 --separate-stderr jdebug --json img crash-test trace --seed 1 --states 40
	flushes=$(jq .flushes <<<"$output")
	assert_equal "$flushes" 10
	for ((flush = 1; flush <= flushes; flush++)); do
		run -4 jdebug img crash-test trace --seed 1 --states 120 --drop-flush $flush --no-save
	done
}

@test "it names the cause, repeats itself from a seed, and saves the smallest failing state" {
	junk_image 4M -t ext4 -N 512
	recorded ordered 30
	run -4 --separate-stderr jdebug --json img crash-test trace --seed 7 --states 60 --drop-flush all --depth 6
	assert_json '.[0] | .causes.early_commit > 0 and .depths[0].failed == 0 and .saved == "trace.failed.img"'
	assert_json '.[0] | (.causes | add) == .failed and (.depths | map(.states) | add) == 60'
	failed=$(jq .failed <<<"$output")
	run -4 jdebug img crash-test trace --seed 7 --states 60 --drop-flush all --depth 6
	assert_output --regexp "$failed of 60 .*saved as trace.failed-2.img.* with 1 KiB lost"
	cmp trace.failed.img trace.failed-2.img
	run ! bash -c 'jfsck --no-fallback trace.failed.img && e2fsck -fn trace.failed.img'
	run -4 jdebug img crash-test trace --states 3 --check false --no-save
	assert_output --partial "the check exits 1"
}

@test "it reads QEMU's blklogwrites, and tries few states exhaustively" {
	with_dots
	cp img after
	: >trace
	qemu-io --image-opts -t writeback driver=blklogwrites,file.filename=after,log.filename=trace,log-sector-size=512 \
		-c "write -P 97 $((A * 1024)) 2k" -c flush -c "write -P 98 $((C * 1024)) 1k" -c "write -P 99 $((D * 1024)) 1k" >/dev/null
	# shellcheck disable=SC2016 # for the script
	printf '#!/bin/sh\ndebugfs -R "cat file" $1 2>/dev/null | fold -bw 1024 | cut -b1 | xargs >>seen\n' >note
	chmod +x note
	run -0 --separate-stderr jdebug --json img crash-test trace --check ./note
	assert_json '.[0].exhaustive'
	assert_equal "$(tr -d ' ' <seen | LC_ALL=C sort -u | xargs)" ".... .a.. a... aa.. aa.c aab. aabc"
	assert_untouched 8 "not in the dm-log-writes format" jdebug img crash-test dots
	truncate -s 1500 trace
	assert_untouched 8 "ends in the middle" jdebug img crash-test trace
}

@test "Linux and e2fsck each recover what crash leaves, in every mode, with a wrapped log" {
	need_linux
	index=0
	for options in 'ext3 ordered' 'ext4 ordered' 'ext4 journal' 'ext3 journal --async-commit' \
		'ext4 ordered --async-commit' 'ext4 writeback'; do
		read -r type mode async <<<"$options"
		new_image 8M -t "$type" -b 1024 -J size=1
		# Going on from near the ring's end makes the log wrap.
		poke img $(($(journal_offset 0) + 0x58)) '\0\0\3\xe8'
		random-script --seed $((++index)) --steps 25 --largest 9000 --mode "$mode" $index
		{ grep -v checkpoint $index/script && printf 'dsync\ncrash\n'; } | jdebug -w --mode "$mode" ${async:+"$async"} img
		run -0 jdebug --json img log
		assert_json '.[0].position == 1000 and .[-1].position < 1000'
		cp img $index.img
		e2fsck -p -E journal_only img >/dev/null
		tree-digest $index/final img
		e2fsck -fn img >/dev/null
	done
	# shellcheck disable=SC2016 # for the guest
	in-linux 'for disk in /dev/ubd?; do mount -t ext4 $disk /mnt; umount /mnt; done' ./?.img
	for ((; index > 0; index--)); do
		tree-digest $index/final $index.img
		assert_consistent $index.img
	done
}

@test "a dsync takes two flushes, one if it is asynchronous or optimistic, and an osync there none" {
	new_image 64M -t ext4
	for options in '--mode=ordered 2' '--mode=journal 2' '--async-commit 1' '--mode=optimistic 1'; do
		read -r option each <<<"$options"
		few=$(flushes_of "$option" 'chmod 700 /' dsync)
		assert_equal "$(flushes_of "$option" 'chmod 701 /' dsync dsync 'chmod 702 /' dsync 'chmod 703 /' dsync)" $((few + 2 * each))
	done
	assert_equal "$(flushes_of --mode=optimistic 'chmod 701 /' osync 'chmod 702 /' osync 'chmod 703 /' dsync)" "$few"
}

@test "a much-changed block is logged once, and the timer commits" {
	new_image 8M -t ext4
	mapfile -t lines < <(seq -f 'chmod %g /' 700 707)
	change -- "${lines[@]}" dsync crash
	run -0 jdebug --json img log
	assert_json 'length == 1 and .[0].blocks <= 2'
	for mode in ordered optimistic; do
		{ echo "mkdir /$mode" && { [[ $mode == ordered ]] || echo osync; } && sleep 1 && echo crash; } |
			on_odd_disk jdebug -w --mode $mode --commit 0.05 --record trace img
		assert_regex "$(tr -d '\0' <trace | tail -c 40)" 'ejournal durable [0-9]+$'
		jfsck img
		assert_regex "$(listing img)" "/$mode d"
	done
}

@test "an optimistic log locks other programs out until we recover it" {
	seq 9000 >file
	new_image 8M -t ext3
	features=$(field 'Filesystem features')
	change --mode optimistic -- 'put file /a' dsync 'put file /b' osync 'put file /c' crash
	before=$(digest img)
	run ! e2fsck -fy img
	run ! tune2fs -L x img
	assert_equal "$(digest img)" "$before"
	run -0 jdebug --json img log
	assert_json 'map(.state) == ["committed", "committed"]'
	cmp <(jdebug img cat /b) file
	cp img crashed
	run -0 jfsck --no-fallback img
	assert_equal "$(field 'Filesystem features') $(listing img | cut -d' ' -f1 | xargs)" "$features /a /b /lost+found"
	refute_regex "$(field 'Journal features')" 'FEATURE|checksum'
	assert_consistent img
	listing img >expected
	cp crashed img
	survives_power_cuts 16 'jreplay {}' "jfsck --no-fallback {} && $INTACT"
}

@test "optimistic recovery stops where data did not arrive, unless a later transaction replaced it" {
	echo first-contents >first
	echo other-contents >other
	new_image 8M -t ext4
	cp img clean
	lose_first() { poke img "$(grep -aobm1 first-contents img | cut -d: -f1)" '????'; }
	change --mode optimistic -- 'mkdir /a' osync 'put first /b' osync 'mkdir /c' osync crash
	lose_first
	run -0 jreplay --json img
	assert_json '.[0] | .verdict == "recovered" and .transactions == 1'
	cp clean img
	change --mode optimistic -- 'put first /b' osync 'mkdir /c' osync 'put other /b' osync crash
	lose_first
	run -0 jreplay --json img
	assert_json '.[0].transactions == 3'
	assert_equal "$(inside b)" other-contents
}

@test "in an optimistic log, a fault in what was flushed is damage, and a new version is refused" {
	new_image 8M -t ext4
	second=$(journal_offset 2)
	super=$(journal_offset 0)
	change --mode optimistic -- 'mkdir /a' dsync 'mkdir /b' osync crash
	poke img $((second + 500)) junk
	assert_untouched 4 "transaction 2 is damaged" jreplay img
	poke img $((super + 0xFB)) '\x02'
	assert_untouched 8 "unknown version 2" jreplay img
}

@test "the examples work, and the libext2fs program is crash-safe" {
	with_dots
	seq 300000 >numbers
	survives_power_cuts 24 'libext2fs-copy {} copy <numbers' \
		'jfsck --no-fallback {} && e2fsck -fn {} && { ! jdebug {} stat /copy || jdebug {} cat /copy | cmp - numbers; }'
	libext2fs-copy img copy <numbers
	cmp <(inside copy) numbers
	before=$(listing img)
	run -8 libext2fs-copy img full </dev/zero
	assert_equal "$(listing img)" "$before"
	echo saved | save-file img /copy
	assert_equal "$(inside copy)" saved
	forge-log img "$A=a"
	run -0 recover img
	assert_output "1 transactions replayed"
	swap-blocks img "$A" "$C"
	assert_equal "$(letters)" ..a.
	assert_consistent img
}

@test "SQLite runs on osync, and no crash state breaks a transaction" {
	[[ -x $BUILD/examples/sqlite-in-image ]] || skip "SQLite's headers are not installed"
	new_image 8M -t ext4
	sqlite-in-image img optimistic /db <<<'CREATE TABLE t(a); INSERT INTO t VALUES (zeroblob(9000)), (zeroblob(9000)), (1), (2);'
	cp img after
	sqlite-in-image after optimistic /db trace <<<'UPDATE t SET a = zeroblob(18002 - 2 * length(a)) WHERE rowid > 2; DELETE FROM t WHERE rowid < 3;'
	cat >check <<-'END'
		#!/bin/sh
		echo 'PRAGMA integrity_check; SELECT sum(length(a)) FROM t;' | sqlite-in-image "$1" ordered /db | xargs >>seen
	END
	chmod +x check
	run -0 jdebug img crash-test trace --seed 1 --states 60 --check ./check
	assert_equal "$(sort -u seen | xargs)" "ok 18002 ok 36000 ok 54000"
}

@test "transactions whose log never got its start cannot join the next writer's log" {
	for mode in ordered optimistic; do
		new_image 8M -t ext4
		super=$(journal_offset 0)
		change --mode $mode --record trace -- 'mkdir /old1' osync crash
		# The journal superblock as first written, with no start yet.
		first=$(LC_ALL=C grep -aobP '\xc0\x3b\x39\x98\x00\x00\x00\x04' trace | head -n 1 | cut -d: -f1)
		dd if=trace of=img bs=1 skip="$first" seek="$super" count=1024 conv=notrunc status=none
		assert_equal "$(od -An -tu4 -j $((super + 0x1C)) -N4 img | xargs)" 0
		jfsck img
		change -- 'mkdir /new' dsync crash
		run -0 jdebug --json img log
		assert_json 'length == 1 and .[0].tid > 2'
	done
}

@test "a writer refuses a log that breaks off before later transactions" {
	with_dots
	forge-log img "$A=a" "$B=b,lost" "$C=c"
	assert_untouched 4 "breaks off" jdebug -w img mkdir /x
}
