# What was written against release 1, or by it, keeps working. tools/make-release-images made the images.
load helpers

OLD=$IMAGES/release-1

@test "a program of release 1 runs on today's library, and builds against today's header" {
	seq 3000 >numbers
	for client in client client-rebuilt; do
		new_image 8M -t ext4 -b 1024 -O ^has_journal
		run -0 "$BUILD/tests/release-1/$client" img numbers trace
		assert_consistent img
		assert_equal "$(listing img | cut -d' ' -f1 | xargs)" "/kept /libext2fs /link /lost+found /put"
		assert_equal "$(inside kept)" "one two"
		assert_regex "$(debugfs -R 'stat kept' img 2>/dev/null)" 'User: +77 +Group: +99 .*user.note \(5\) = "value"'
		cmp <(inside put) numbers
		assert_regex "$(tr -d '\0' <trace | tail -c 40)" 'ejournal closed$'
	done
}

@test "that program calls every function of its header, and the library has each in its first version" {
	library=$BUILD/lib/.libs/libejournal.so
	assert_regex "$(objdump -p "$library")" 'SONAME +libejournal\.so\.1\s'
	grep -oP '^(?!typedef| \*|/\*).*?\b\Kej_\w+(?=\()' "$ROOT/tests/release-1/ejournal-1.h" | sort >declared
	assert_equal "$(wc -l <declared)" 51
	nm -D --defined-only "$library" | grep -oP '\bej_\w+(?=@+EJOURNAL_1\.0$)' | sort | diff declared -
	nm --undefined-only "$BUILD/tests/release-1/client.o" | grep -oP '\bej_\w+' | sort | diff declared -
}

@test "its live optimistic log is read and recovered" {
	unpack optimistic "$OLD"
	run -0 jdebug --json img log
	assert_json 'map(.state) == ["committed", "committed", "committed"] and .[1].revoked > 0'
	cmp <(jdebug img cat /kept/numbers) <(seq 2000)
	cp img crashed
	run -0 jfsck --no-fallback img
	assert_consistent img
	listing img >recovered
	unpack optimistic-recovered "$OLD"
	assert_files img recovered

	poke crashed "$(grep -aob '^1999$' crashed | tail -n 1 | cut -d: -f1)" '????'
	run -0 jreplay --json crashed
	assert_json '.[0].transactions == 2'
}

@test "its change of journal that was cut short is finished" {
	for command in 'jfsck --no-fallback' mkjfs; do
		unpack handover "$OLD"
		assert_equal "$(field 'Filesystem state')" "not clean"
		$command img
		assert_regex "$(field 'Filesystem features')" has_journal
		assert_consistent img
		cmp <(inside numbers) <(seq 2000)
	done
}

@test "its trace is tested, with its promises" {
	unpack empty "$OLD"
	zstd -qd "$OLD/empty.trace.zst" -o trace
	run -0 --separate-stderr jdebug --json img crash-test trace --seed 1 --states 12
	assert_json '.[0] | .failed == 0 and .states == 12 and .flushes == 10'
	run -4 jdebug img crash-test trace --seed 1 --states 40 --drop-flush 2 --no-save
	assert_output --partial "was said to be durable"
}

@test "its undo file takes a recovery back, and today's recovery then gives the same files" {
	unpack optimistic-recovered "$OLD"
	listing img >recovered
	zstd -qd "$OLD/optimistic.undo.zst" -o undo
	e2undo undo img
	cmp img <(zstd -qdc "$OLD/optimistic.img.zst")
	jreplay img
	assert_files img recovered
}
