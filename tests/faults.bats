# Failing disks and pipes, and limits. FAULTS=100000 fails every call; the default is a sample.
# shellcheck disable=SC2154 # bats sets stderr
load helpers

# survives_faults [FAIL_EACH_OPTION...] -- RESULT_IMAGE COMMAND...: on ./start, which the check compares with a good run.
survives_faults() {
	local options=()
	while [[ $1 != -- ]]; do
		options+=("$1")
		shift
	done
	rm -rf good
	cp -r --sparse=always start good
	(cd good && "${@:3}" >/dev/null 2>&1 && echo "0 $(tree-digest "$2" | tail -n 1)" >../states)
	run -0 fail-each --most "${FAULTS:-2}" "${options[@]}" start \
		"e2fsck -fn ${JOURNAL[*]} $2 && tree-digest ../states $2" "${@:3}"
}

start_with() {
	rm -rf start
	mkdir start
	mv "$@" start/
}

# limited COMMAND...: within 10 seconds and 1 GiB of address space.
limited() {
	grep -q '^CFLAGS = .*-fsanitize' "$BUILD/Makefile" || ulimit -v 1048576
	timeout 10 "$@"
}

@test "recovery on a failing disk says so, and succeeds on a good one" {
	unpack orphan-quota && start_with img
	survives_faults -- img jfsck --no-fallback img
	survives_faults --again 'jreplay img' -- img jreplay -z undo img
	unpack fast-commit-short && start_with img
	survives_faults -- img jreplay img
	survives_faults -- copy jreplay -o copy img
	unpack external-4k && start_with img journal
	survives_faults -- img jreplay -j journal img
	JOURNAL=(-j copy.journal)
	survives_faults -- copy jreplay -j journal -o copy img
}

@test "so does mkjfs" {
	sample_tree
	JOURNAL=()
	new_image 8M -t ext2 -d tree && start_with img
	survives_faults -- img mkjfs img
	survives_faults -- new mkjfs --create 8M -d ../tree new
	JOURNAL=(-j log)
	survives_faults -- img mkjfs -j log img
	(cd start && mkjfs -q -j log -s 2 img)
	survives_faults -- img mkjfs -j log --resize 3 img
	survives_faults -- img mkjfs -j log --resize 1 img
	JOURNAL=()
	survives_faults -- img mkjfs -j log --remove img
	new_image 8M -t ext4 -d tree && start_with img
	survives_faults -- img mkjfs --resize 2 img
	survives_faults -- img mkjfs --remove img
}

@test "so does jdebug -w, in each mode" {
	sample_tree
	JOURNAL=()
	new_image 8M -t ext4 -O quota
	printf '%s\n' 'put ../tree /tree' dsync 'rm -r /tree/sub' osync 'truncate /tree/numbers 5000' checkpoint 'chown 5 /tree' >script
	start_with img script
	for mode in ordered journal optimistic; do
		survives_faults -- img jdebug -w --mode $mode -f script img
	done
}

@test "after an I/O error the journal is aborted, records it, and gets no further write" {
	new_image 8M -t ext4
	printf '%s\n' 'mkdir /a' dsync 'mkdir /b' dsync 'mkdir /c' >script
	run -8 --separate-stderr on_odd_disk DISK_FAULT='flush 3 EIO' jdebug -w --record trace -f script img
	assert_regex "$stderr" '^[^\n]*line 4: the journal is aborted: cannot flush img: Input/output error$'
	run -0 jdebug --json img info
	assert_json '.[0].errno == -5'
	run -0 jdebug --json img log
	assert_json 'map(.state) == ["committed", "incomplete"]'
	run -1 jfsck img
	assert_equal "$(listing img | cut -d' ' -f1 | xargs)" "/a /lost+found"
}

@test "a closed, full or broken stdout is an error that harms no image" {
	for redirect in '>&-' '>/dev/full' '>&- 2>&- <&-'; do
		unpack plain-ext4-4k
		run -8 bash -c "jdebug img log $redirect"
		run -8 bash -c "jfsck img $redirect"
		assert_consistent img
		run -8 bash -c "mkjfs --json --resize 8 img $redirect"
		assert_consistent img
	done
	change -- 'append /dev/null /vast' 'truncate /vast 1T'
	run -8 --separate-stderr limited bash -o pipefail -c 'jdebug img cat /vast | head -c 1 >/dev/null'
	assert_equal "$stderr" ""
}

@test "what lies beyond the limits is refused quickly" {
	with_dots
	run -16 limited bash -c 'tr "\0" a </dev/zero | jdebug img'
	assert_output --partial "longer than 1 MiB"
	{ printf 'rhswfsj\0\1\0\0\0\0\0\0\0\0\0\0\0\1\0\0\0\0\2\0\0'; } >trace
	truncate -s 3T trace
	run -8 limited jdebug img crash-test trace
	assert_output --partial "more than 16777216 entries"
	run -8 limited mkjfs --resize 1T img

	deep=$(printf '/d%.0s' {1..2100})
	new_image 32M -t ext4 -b 1024 -J size=8
	change -- "mkdir -p $deep"
	run -8 limited jdebug -w img rm -r /d
	assert_output --partial "2048"
	run ! limited bash -c 'jdebug img ls -R / >/dev/null'
	assert_regex "${output: -200}" 2048
}

@test "a superblock that claims a vast filesystem or journal costs nothing" {
	with_dots -O ^metadata_csum
	cp img clean
	poke img $(($(journal_offset 0) + 0x10)) '\xff\xff\xff\xff'
	run -4 limited jreplay img
	cp clean img
	# 2^31 blocks in groups of 8, with 8 inodes each.
	poke img 1024 '\0\0\0\x80\1\0\0\x80'
	poke img $((1024 + 0x20)) '\x08\0\0\0\x08\0\0\0\x08\0\0\0'
	run limited jdebug img ls /
	assert_regex "$status" '^[48]$'
	run limited jfsck -n img
	assert_regex "$status" '^[48]$'
}
