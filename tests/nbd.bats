# NBD exports, from nbdkit.
load helpers
load disks

setup() {
	cd "$BATS_TEST_TMPDIR" || return
	needs LIBNBD nbdkit
}

@test "a whole disk is recovered over NBD, and its parts can be named in the URI" {
	export SOURCE_DATE_EPOCH=1900000000
	unpack_disk striped
	jreplay -q -o expected img
	serve file img
	run -0 jreplay "$URI&volume=data/fast"
	run -0 jreplay "$URI?partition=6"
	run -0 jfsck --json "$URI"
	assert_json 'map(.verdict) == ["clean", "clean", "recovered"]'
	cmp expected img
}

@test "a server's limits on sizes and alignment are kept, and it may lack zeroing and extents" {
	unpack orphan-list-ext4
	serve --filter=blocksize-policy --filter=nozero --filter=noextents file img blocksize-minimum=8192 \
		blocksize-preferred=8192 blocksize-maximum=65536 blocksize-error-policy=error
	run -0 jreplay "$URI"
	run -0 mkjfs --resize 5 "$URI"
	assert_files img "$IMAGES/orphan-list-ext4.files"
	assert_consistent img
}

@test "requests in flight keep their order where they overlap" {
	junk_image 16M -t ext4 -b 1024
	seq 300000 >numbers
	for ((i = 0; i < 40; i++)); do
		printf '%s\n' "mkdir /d$i" "put numbers /d$i/file" "truncate /d$i/file $((i * 3000))" "checkpoint"
	done >script
	serve --filter=delay file img delay-write=1ms
	jdebug -w -f script "$URI"
	assert_consistent img
	inside d39/file | cmp - <(head -c 117000 numbers)
}

@test "an export that is read-only, cannot flush or is not there is refused" {
	small_crash
	mv raw img
	serve -r file img
	assert_untouched 8 'export is read-only' jfsck "$URI"
	run -0 jreplay -o copy "$URI"
	assert_equal "$(letters copy)" ab..
	stop_servers
	assert_untouched 8 'cannot connect' jfsck "$URI"
	serve eval get_size='echo 8M' pread='exit 1' pwrite='exit 1' can_write='exit 0'
	assert_untouched 8 'cannot flush' jfsck "$URI"
}

@test "read errors, a full disk and a dying server give one line, and a second run finishes" {
	unpack plain-ext4-4k
	serve --filter=error file img error-pread-rate=100%
	assert_untouched 8 'cannot read .*Input/output' jfsck "$URI"
	stop_servers
	serve --filter=error file img error=ENOSPC error-pwrite-rate=100%
	assert_untouched 8 'cannot write .*No space' jfsck "$URI"
	stop_servers
	serve --filter=log --filter=delay file img delay-write=100ms logfile=requests
	(await grep -q '\.\.\.Write' requests && kill -KILL "${SERVERS[0]}") 3>&- &
	run -8 jfsck "$URI"
	assert_output --regexp 'server is gone[^:]*(: [^:]*)?$'
	stop_servers
	serve file img
	run -0 jfsck --no-fallback --json "$URI"
	assert_json '.[0].verdict == "recovered"'
	assert_files img "$IMAGES/plain-ext4-4k.files"
}

@test "each flush waits for the writes before it" {
	unpack orphan-list-ext4
	serve --filter=log --filter=delay file img delay-write=2ms logfile=requests
	run -0 jfsck "$URI"
	run awk '/ (Write|Zero) id/ { flying++; dirty = 1; most = flying > most ? flying : most } /\.\.\.(Write|Zero)/ { flying-- }
		/ Flush id/ { flushes++; early += flying; dirty = 0 } END { print (flushes > 3), (most > 1), early, dirty }' requests
	assert_output '1 1 0 0'
}
