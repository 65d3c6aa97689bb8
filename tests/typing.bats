#!/usr/bin/env bats
# What a person types is read as it was meant, and what is printed can be typed.
# shellcheck disable=SC2154 # stderr is set by run
# shellcheck disable=SC1003 # backslashes before quotes are meant

load helpers

# odd_names: ./img, with each byte at the start, in the middle and at the end of a name, and with
# seeded mixtures of what has a meaning. A file holds its number; ./numbers has them all.
odd_names() {
	python3 - <<-'END'
		import os, random
		random.seed(12)
		alone = [bytes([byte]) for byte in range(1, 256) if byte != ord("/")]
		pieces = [b"\\", b"x", b"2d", b"\\x41", b" ", b'"', b"'", b"#", b"-", b"\n", b"\xc3", b"*"]
		pieces += [chr(code).encode() for code in (0x85, 0xA0, 0xE9, 0x378, 0x202E, 0xFEFF, 0x1F600)]
		names = {form % byte for byte in alone for form in (b"%sa", b"a%sb", b"a%s")}
		names |= {b"".join(random.choices(pieces, k=random.randint(1, 6))) for _ in range(200)}
		names |= {chr(code).encode() for code in range(0x80, 0x100)}
		names |= {b"<2>", b"--", b"--json", b"-f", b"a -> b", b"\xff" * 255, b"\\" * 255}
		os.mkdir("tree")
		for number, name in enumerate(sorted(names)):
		    with open(b"tree/" + name, "w") as file:
		        print(number, file=file)
		with open("numbers", "w") as file:
		    print(*range(len(names)), sep="\n", file=file)
	END
	new_image 16M -t ext4 -N 2048 -J size=4 -d tree
	edit 'rmdir lost+found'
}

# reads_all FORMAT: each line of the input, put into sed's FORMAT, is a command that prints a file.
reads_all() {
	LC_ALL=C sed "s/.*/$1/" | jdebug img | sort -n | diff - numbers
}

last_words() {
	LC_ALL=C sed 's/.* //'
}

@test "each name that ls and stat print reads back in a script" {
	odd_names
	jdebug img ls >names
	reads_all 'cat &' <names
	reads_all 'cat "\/&"' <names
	reads_all 'cat \\\n&' <names
	jdebug img ls -lR / | last_words | reads_all 'cat &'
	LC_ALL=C sed 's/^/stat /' names | jdebug img | grep -a ^Path: | last_words | reads_all 'cat &'
}

@test "each name that ls prints reads back at the prompt, in the C locale too" {
	odd_names
	mapfile -t keys < <(jdebug img ls | sed 's/\\/\\\\/g; s/.*/cat &\\n/')
	TERM=dumb LC_ALL=C at-prompt 'jdebug: ' "${keys[@]}" 'quit\n' -- jdebug img >shown
	grep -ax '[0-9]\+' shown | sort -n | diff - numbers
}

@test "each name in the timeline, in show and in a message reads back" {
	odd_names
	cp img whole
	jdebug whole ls | LC_ALL=C sed 's/^/rm /; $a dsync\ncrash' | jdebug -w img
	jdebug -q img timeline --event delete | LC_ALL=C sed 's/  (inferred)$//' | last_words >of-timeline
	jdebug -q img deleted | LC_ALL=C sed 's/  (inferred)$//' | last_words >of-deleted
	cp whole img
	reads_all 'cat &' <of-timeline
	reads_all 'cat &' <of-deleted

	new_image 8M -t ext4
	name='/a\x20\\x41\x22\x27\x0a'
	for command in "cat $name" "history $name" "undelete $name out" "rm $name" "chmod 600 $name"; do
		run -8 jdebug -w -R "$command" img
		assert_output --partial "$name: "
	done
	change -- 'mkdir /first' dsync "mkdir $name" dsync crash
	run -0 jdebug img show "$(jdebug --json img log | jq -s '.[-1].tid')"
	assert_line --partial "+ ${name#/} (inode"
	assert_line --partial "directory $name"
	assert_line --partial ", $name: new"
}

@test "a symlink's target and an attribute read back" {
	new_image 8M -t ext4
	word='\x2da\x20\\x41\x22\x27\xff'
	change -- "ln -s $word /link" 'mkdir /d' "setxattr /d user.${word#????} $word"
	assert_equal "$(jdebug --json img stat /link | jq -r .target_hex)" 2d61205c7834312227ff
	assert_equal "$(jdebug img ls -l /link | last_words)" "$word"
	run -0 jdebug img stat /d
	assert_line "Attribute:  user.${word#????} (10) = $word"
}

@test "JSON has no control character, and its names are exact" {
	odd_names
	jdebug --json img ls >listed
	python3 - <<-'END'
		import json, os, re
		text = open("listed", encoding="utf-8", newline="").read()
		assert not re.search("[\0-\t\v-\x1f\x7f-\x9f\u202a-\u202e\ufeff]", text)
		rows = [json.loads(line) for line in text.split("\n")[:-1]]
		names = {bytes.fromhex(row.get("name_hex", "")) or row["name"].encode() for row in rows}
		assert names == set(os.listdir(b"tree"))
	END
}

@test "a backslash at a line's end joins the next, unless it is escaped, quoted or in a comment" {
	new_image 8M -t ext4
	printf '%s\r\n' 'mkdir \' '  /a' 'mkdir /b\' '#c' 'mkdir "/d\' ' e"' 'mkdir /f\\' '# no \' \
		'mkdir /g # no \' 'mkdir /h' | jdebug -w img
	jdebug -w -R $'mkdir \\\n /i' img
	TERM=dumb at-prompt ' ' 'mkdir /j\\\nk\nquit\n' -- jdebug -w img
	assert_equal "$(jdebug img ls | tr '\n' ' ')" 'a b#c d\x20e f\\ g h i jk lost+found '
	assert_untouched 16 'line 1: a . quote is not closed' jdebug img <<<$'ls \'/a\\\n\''
	run -16 change -- 'rm -r /a\'
	assert_output --partial 'the script ends'
	jdebug img stat /a
}

# names_the_time TEXT...: each covers the one commit.
names_the_time() {
	local text
	for text; do
		[[ $(jdebug -q img timeline --all --since "$text" --until "$text") == */a* ]] || fail "'$text' misses the commit"
	done
}

@test "a time is read as it was meant, or refused" {
	new_image 8M -t ext4
	SOURCE_DATE_EPOCH=1700000000 change -- 'mkdir /a'
	export TZ=CET-1CEST
	names_the_time 2023 2023-11 20231114 '2023-11-14 22:13' '2023-11-14 22:13:20 UTC' 1700000000 \
		@1700000000.0 20231114T221320Z '2023-11-14 23:13:20.000000000 +0100' \
		'Tue Nov 14 10:13:20 PM UTC 2023' 'Tue 14 Nov 22:13:20 GMT 2023' 'Tue Nov 14 17:13:20 2023 -0500'
	for form in -u -R -Ins --rfc-3339=seconds --; do
		names_the_time "$(LC_ALL=C date -d @1700000000 "$form")"
	done
	for limit in --since={2027,2023-12,2023-11-14T22:13:21} --until={2022,2023-10,1969-12-31,@2027}; do
		assert_equal "$(jdebug -q img timeline --all "$limit")" ""
	done
	for text in 2023-02-{29,30} 2023-04-31 2023-13 2023-11-45 20231301 23-11-14 11/12/2023 202311 \
		1700000000000 20231114221320 14.11 '2023-11-14 '{24:00,22:13:61,22:13+25,'10:13 PM','22:13 '{IST,UTC+2}} \
		'Mon Nov 14 22:13:20 UTC 2023' @99999999999999999999 -1 ''; do
		run -16 jdebug img timeline --since "$text"
	done
}

@test "a number that does not fit is refused, and a large one does not wrap" {
	new_image 8M -t ext4
	change -- 'mkdir /a' "chown $(printf %040d 5) /a"
	assert_equal "$(jdebug --json img stat /a | jq .uid)" 5
	assert_regex "$(jdebug -q img timeline --all --to 4294967295)" /a
	assert_equal "$(jdebug -q img timeline --all --from 4000000000)" ""
	for command in 'chown 4294967296 /a' 'chown 1.1 /a' 'chmod 10644 /a' 'chmod 648 /a' 'show 4294967298' \
		'truncate /a '{16E,7.99999999999999999999999E,0x1.8K,-1,1e3}; do
		run -16 change -- "$command"
	done
	for time in 2023-11-14 -1 1700000000000; do
		SOURCE_DATE_EPOCH=$time assert_untouched 16 SOURCE_DATE_EPOCH jdebug -w img mkdir /b
	done
}

@test "bash completes options, modes, commands and files, and keeps what was typed" {
	touch img journal-file
	cat >rc <<-END
		PS1='ready: '
		. "$ROOT/completion/ejournal.bash"
		bind -x '"\C-t": echo "line=\$READLINE_LINE."; READLINE_LINE='
	END
	lines=(
		'jfsck --no' 'jfsck --no-fallback ' 'jdebug --mode op' 'jdebug --mode optimistic '
		'jdebug img time' 'jdebug img timeline ' 'jdebug img --mode=op' 'jdebug img --mode=optimistic '
		'jfsck jou' 'jfsck journal-file ' 'jdebug img --journal=i' 'jdebug img --journal=img '
		'jdebug img cat time' 'jdebug img cat time' 'jfsck -ny' 'jfsck -ny' 'jfsck --zz' 'jfsck --zz'
		'jdebug img \\l' 'jdebug img \l' 'jdebug img --at=t' 'jdebug img --at=t'
	)
	keys=() expected=
	for ((i = 0; i < ${#lines[@]}; i += 2)); do
		keys+=("${lines[i]}\\t\\x14\\n")
		expected+="line=${lines[i + 1]}."$'\n'
	done
	TERM=dumb HISTFILE=/dev/null INPUTRC=/dev/null at-prompt 'ready: ' "${keys[@]}" 'exit\n' -- bash --rcfile rc -i >shown
	assert_equal "$(grep -ao 'line=.*' shown)" "${expected%$'\n'}"
}

# is_named PATTERN [OPTION...]: each tool says what ./img is, and nothing of e2fsck.
is_named() {
	local tool
	for tool in mkjfs jreplay jfsck jdebug; do
		assert_untouched 8 "$1" "$tool" "${@:2}" img </dev/null
		refute_regex "$stderr" e2fsck
	done
}

@test "a file of another kind is named, with the way on" {
	new_image 1M -t ext2
	mv img raw
	tar -cf img raw && is_named 'tar archive.*tar -x'
	is_named 'tar archive' --partition 1
	is_named 'tar archive' --offset 4096
	rm img && python3 -m zipfile -c img raw && is_named 'zip archive.*unzip'
	rm img && ar rc img raw && is_named 'ar archive'
	for format in qcow2:qcow2 vmdk:VMDK vdi:VDI vpc:VHD vhdx:VHDX; do
		rm img && qemu-img convert -O "${format%:*}" raw img && is_named "${format#*:} image.*qemu-img" --format raw
	done
	printf 'EVF\t\r\n\xff\0\1' >img && is_named 'E01.*ewfexport' --format raw
	seq 100000 >img && is_named 'no backup.*file.1.'
	echo hello >img && is_named 'only 6 bytes'
	rm img && truncate -s 1M img && mkswap -q img 2>/dev/null && is_named 'holds swap'
}

@test "a container is named even if its bytes look like a superblock's magic" {
	new_image 1M -t ext2
	tar -cf archive img
	mv archive img
	poke img 1080 '\x53\xef'
	is_named 'tar archive'
	new_image 1M -t ext2
	poke img 0 'PK\3\4'
	run -0 jfsck img
}

@test "e2fsck is advised where a backup superblock is, and the advice works" {
	new_image 10M -t ext4 -b 1024
	poke img 1080 '\0\0'
	assert_untouched 8 'e2fsck -b 8193 -B 1024' jfsck img
	run -1 e2fsck -y -b 8193 -B 1024 img
	run -0 jfsck img
}

@test "jreplay names its copy in JSON" {
	unpack external-1k-wraps
	run -0 jreplay --json -j journal -o new img
	assert_json '.[0] | .copy == "new" and .copy_journal == "new.journal"'
	run -4 jreplay --json -n -j journal -o other img
	assert_json '.[0] | has("copy") | not'
}
