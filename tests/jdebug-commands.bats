#!/usr/bin/env bats
# jdebug: command lines, scripts and the prompt.
# shellcheck disable=SC2154 # stderr is set by run

load helpers

setup() {
	cd "$BATS_TEST_TMPDIR" || return
	mkdir -p "tree/two words"
	echo hello >"tree/two words/grüße"
	new_image 8M -t ext4 -d tree
}

# type_in KEYS...: types each at the prompt, once it is there, and prints what the terminal shows.
type_in() {
	TERM=dumb LC_ALL=C.UTF-8 at-prompt 'jdebug: ' "$@" -- jdebug img
}

@test "a command comes from the arguments, -R, -f or standard input" {
	echo 'cat "/two words/grüße"' >script
	assert_equal "$(jdebug img cat '/two words/grüße')" hello
	assert_equal "$(jdebug -R "$(cat script)" img)" hello
	assert_equal "$(jdebug -f script img)" hello
	assert_equal "$(jdebug -f - img <script)" hello
	assert_equal "$(jdebug img <script)" hello
	run -0 jdebug img ls -R --json /
	assert_json 'length == 3'
}

@test "a script reads the same however it was saved" {
	printf '%s\n' '# a comment' '' $'\tcat\t"/two words/grüße"  # another' "cat '/two words'/grüße" \
		'cat /two\ words/grüße ' >plain
	sed 's/$/\r/' plain >crlf
	tr '\n' '\r' <plain >cr
	head -c -1 plain >unended
	for encoding in UTF-8 UTF-16LE UTF-16BE UTF-32LE UTF-32BE; do
		printf '\xef\xbb\xbf' | cat - crlf | iconv -f UTF-8 -t "$encoding" >"marked-$encoding"
	done
	for script in plain crlf cr unended marked-*; do
		run -0 jdebug -f "$script" img
		assert_output $'hello\nhello\nhello'
	done
	iconv -f UTF-8 -t UTF-16LE plain >unmarked
	assert_untouched 16 'line 1: it has a NUL byte' jdebug -f unmarked img
}

@test "a script stops at its first failing line, or at quit" {
	run -8 --separate-stderr jdebug img <<<$'ls\r\ncat /nothing\r\nls'
	assert_output $'lost+found\ntwo\\x20words'
	assert_regex "$stderr" 'line 2: /nothing: No such file'
	run -0 jdebug img <<<$'quit\ncat /nothing'
	assert_untouched 8 'cannot open the script' jdebug -f nothing img
}

@test "wrong usage gets one line and status 16, as JSON too" {
	assert_untouched 16 "no command 'list'" jdebug img list
	assert_untouched 16 'too few arguments; usage: extract' jdebug img extract /
	assert_untouched 16 'unknown option --deep' jdebug -R 'ls --deep' img
	assert_untouched 16 'a value is missing' jdebug img timeline --since
	assert_untouched 16 'quote is not closed' jdebug -R 'ls "x' img
	assert_untouched 16 'only one of' jdebug -R ls img ls
	run -16 --separate-stderr jdebug --json img show x
	assert_json '.[0].verdict == "error"'
}

@test "help explains each command, and the manual has each" {
	commands=$(jdebug img help | sed -n 's/^  \([a-z-]*\) .*/\1/p')
	(($(wc -w <<<"$commands") > 15))
	for command in $commands; do
		run -0 jdebug img help "$command"
		assert_line --index 0 --regexp "^$command "
	done
	for command in $(jdebug img help | sed -n '/^The log/,/^  report/s/^  \([a-z]*\) .*/\1/p'); do
		grep -q "^\\\\fB$command\\\\fR" "$ROOT/man/jdebug.1" || fail "the manual lacks $command"
	done
}

@test "a locked image is read only with --force-share" {
	assert_untouched 8 'force-share' flock img jdebug img ls
	run -0 flock img jdebug --force-share img ls
	assert_line 'two\x20words'
}

@test "a reader that leaves early gets no message" {
	edit 'sif "two words/grüße" size 100000000000'
	run --separate-stderr bash -c "jdebug img cat '/two words/grüße' | head -c 5"
	assert_equal "$output$stderr" hello
}

@test "the prompt survives a failure, and has history" {
	run -0 type_in 'cat /nothing\n' 'ls\n' '\x10\n' 'quit\n'
	assert_output --partial '/nothing: No such file'
	assert_equal "$(grep -c 'lost+found' <<<"$output")" 2
}

@test "the prompt completes commands, options and the image's paths" {
	run -0 type_in 'help undel\t\n' 'cat /tw\tg\t\n' 'log --a\t\n' 'quit\n'
	assert_output --partial 'Restore a deleted file'
	assert_line --regexp '^hello'
	assert_output --partial 'log --all'
}

@test "the prompt outlives Ctrl-C, and with -w completes the paths as they are now" {
	TERM=dumb run -0 at-prompt 'jdebug: ' 'mkdir /fresh\n' 'rm -r /two\x03' 'stat /fr\t\n' 'quit\n' -- jdebug -w img
	assert_line --regexp '^Path: +/fresh/'
	assert_consistent img
}

@test "a command that Ctrl-C stops before it starts takes its group along" {
	cc -shared -fPIC -o late-interrupt.so "$BATS_TEST_DIRNAME/tools/late-interrupt.c"
	TERM=dumb run -0 at-prompt 'jdebug: ' 'begin\n' 'mkdir /first\n' 'mkdir /second\n' 'end\n' 'mkdir /after\n' 'quit\n' -- \
		env LD_PRELOAD=./late-interrupt.so INTERRUPTED_LINE='mkdir /second' jdebug -w img
	assert_output --partial Interrupted
	run -0 jdebug img ls /
	assert_line after
	refute_line first
	refute_line second
	assert_consistent img
}

@test "an option that nobody knows is the command's mistake" {
	assert_untouched 16 'unknown option -lz; usage: ls' jdebug img ls -lz /
	assert_untouched 16 'unknown option -Z; usage: chmod' jdebug -w img chmod -Z 755 /
	run -0 jdebug img log -qv --part=1 --help
}

@test "a command that asks for JSON in a script fails in JSON" {
	new_image 8M -t ext4
	run -8 --separate-stderr jdebug img <<<'stat --json /missing'
	assert_equal "$(jq -r .verdict <<<"$output")" error
}
