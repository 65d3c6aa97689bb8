#!/usr/bin/env bats
# jdebug for an analyst: owners and times in events, exports, --at with a time, and undelete's filters.
# shellcheck disable=SC2154,SC2016 # stderr is set by run; the names are meant literally

load helpers
load jdebug

DAY1=1700000000 DAY2=1700086400 DAY3=1700172800

old_image() {
	E2FSPROGS_FAKE_TIME=$((DAY1 - 1000)) new_image 8M -t ext4 -b 1024
}

# at SECONDS LINE...: one transaction, with that time.
at() {
	SOURCE_DATE_EPOCH=$1 change --mode journal -- "${@:2}"
}

# Makes files on the first day, and deletes some on the second and the third.
three_days() {
	old_image
	echo one >one
	echo two >two
	touch -d "@$DAY1" one two
	at "$DAY1" 'mkdir -p /d/sub' 'put one /d/a.txt' 'put one /d/b.log' 'put one /d/sub/c.txt' \
		'put one /d/*.md' 'put one /d/z.md' 'put one /e.txt'
	at "$DAY2" 'rm /d/a.txt' 'rm /d/b.log' 'rm /d/*.md' 'rm /d/z.md' dsync 'put two /d/a.txt'
	at "$DAY3" 'rm /d/a.txt' 'rm /d/sub/c.txt' 'rm /e.txt'
}

# restored ARG...: what undelete writes to ./out, as PATH=CONTENTS.
restored() {
	rm -rf out
	jdebug -q img undelete "$@" out 2>/dev/null || (($? == 4))
	grep -rH . out | sort | tr ':\n' '= '
}

# Names that would be a formula, a second field or a second line.
awkward_names() {
	old_image
	at "$DAY1" 'mkdir "/=1+1"' 'mkdir "/a,\"b\",=2"' 'mkdir "/c;=3"' 'mkdir /d\x0a@e\x09f\x0d' \
		'mkdir "/g|0|%7C"' 'mkdir /h\xff\\x3b' dsync 'mv /=1+1 "/-2|,;"' dsync 'rmdir "/g|0|%7C"'
}
AWKWARD=('/=1+1' '/a,"b",=2' '/c\x3b=3' '/d\x0a@e\x09f\x0d' '/g|0|%7C' '/h\xff\\x3b' '/-2|,\x3b' '/g|0|%7C')

# column NAME: of the CSV on standard input, all of whose rows must be whole.
column() {
	python3 -c '
import csv, sys
head, *rows = csv.reader(sys.stdin, strict=True)
for row in rows:
    assert len(row) == len(head) and not any(cell.startswith(tuple("=+@\t")) or ";" in cell for cell in row), row
    print(row[head.index(sys.argv[1])])' "$1"
}

# tampers MKE2FS_OPTION...: Linux changes owners and times. Honest changes are not flagged.
tampers() {
	new_image 16M -t ext4 "$@"
	in_linux data=ordered 'echo a >f; echo a >honest; sync' 'chmod 4755 f; sync' 'chown 70000:5 f; sync' \
		'echo b >>honest; cat honest; mv honest true; touch true; sync' 'touch -d "2001-02-03 04:05:06" f; sync' \
		'touch -d "2035-01-01 00:00:00" true; sync' 'echo c >>true; sync' \
		'echo a >planted; touch -d "1999-01-01 00:00:00" planted; sync' 'rm f; sync'
	run -0 jdebug --json img history /f
	assert_json 'map([.event, .old_mode, .mode, .old_uid, .uid, .old_gid, .gid]) == [
		["create", null, 420, null, 0, null, 0], ["write", null, 420, null, 0, null, 0],
		["attr", 420, 2541, 0, 0, 0, 0], ["attr", 2541, 493, 0, 70000, 0, 5],
		["attr", 493, 493, 70000, 70000, 5, 5], ["delete", 493, 493, 70000, 70000, 5, 5]]'
	run -0 jdebug --json img timeline
	assert_json 'map(select(.set_back) | [.event, .path, .set_back.atime.to, .set_back.mtime.to,
		(.time - .set_back.mtime.from | fabs < 100)]) ==
		[["attr", "/f", 981173106, 981173106, true], ["create", "/planted", 915148800, 915148800, true]]'
	run -0 jdebug img timeline
	assert_line --partial '/f  mode 4755 to 0755, owner 0:0 to 70000:5'
	assert_line --partial '/f  times  (atime and mtime set back to 2001-02-03T04:05:06Z)'
}

@test "events have owners and modes, old and new, and flag the times that Linux set back" {
	tampers
}

@test "so they do with small inodes, which have no time of birth" {
	tampers -I 128
}

@test "a clock that went back is flagged as that, and not as a forged time of modification" {
	new_image 8M -t ext4
	echo one >one
	at "$DAY2" 'put one /f'
	at "$DAY1" 'append one /f'
	run -0 jdebug --json img history /f
	assert_json "map(.set_back // empty) == [{ctime: {from: $DAY2, to: $DAY1}}]"
}

@test "the events of fast commits have the owners and modes that recovery gives" {
	unpack fast-commit-4k
	jdebug --json img ls -R / >files
	run -0 jdebug --json img timeline
	jq -se --slurpfile files files '(INDEX($files[]; .inode) | map_values([.uid, .gid, .mode])) as $now |
		map(select(.source == "fast")) | [INDEX(.inode)[] | select(.event != "delete")] |
		length > 3 and all([.uid, .gid, .mode] == $now["\(.inode)"]) and all(.set_back == null)' <<<"$output"
}

@test "in CSV, a name is one cell and no formula" {
	awkward_names
	jdebug img timeline --all --as csv >events.csv
	assert_equal "$(wc -l <events.csv)" 9
	assert_equal "$(column path <events.csv | sort)" "$(printf '%s\n' "${AWKWARD[@]}" | sort)"
	assert_equal "$(column old_path <events.csv | grep .)" '/=1+1'
	assert_equal "$(column time <events.csv | uniq) $(column mode <events.csv | uniq)" '2023-11-14T22:13:20Z 0755'
	jdebug img deleted --as=csv >deleted.csv
	assert_equal "$(column path <deleted.csv) $(column state <deleted.csv)" '/g|0|%7C intact'
}

@test "mactime reads the body file, with one line for each event" {
	command -v mactime >/dev/null || skip "The Sleuth Kit is not installed"
	awkward_names
	jdebug img timeline --all --as body >events.body
	assert_equal "$(awk -F'|' '{ print NF }' events.body | uniq)" 11
	mactime -b events.body -d -y 1971-01-01 >events.csv
	assert_equal "$(column 'File Name' <events.csv | sed 's/ (.*//' | sort)" "$(printf '%s\n' "${AWKWARD[@]}" | sort)"
	assert_equal "$(column Type <events.csv | sort | uniq -c | xargs)" '6 ...b 2 ..c.'

	three_days
	jdebug img deleted --as body /e.txt >events.body
	run -0 mactime -b events.body -d -y
	assert_line --index 1 --regexp '^2023-11-14T22:13:20Z,4,ma\.b,r/rrw-r--r--,0,0,[0-9]+,"/e.txt \(deleted, '
	assert_line --index 2 --regexp '^2023-11-16T22:13:20Z,4,\.\.c\.,'
}

@test "the lines for Timesketch have the fields that it needs" {
	awkward_names
	for command in 'timeline --all' deleted; do
		run -0 jdebug img -R "$command --as timesketch"
		assert_json "length > 0 and all(.datetime == \"2023-11-14T22:13:20.000000+00:00\" and
			.timestamp == ${DAY1}000000 and (.timestamp_desc | endswith(\"committed\")) and (.message | startswith(\"/\")))"
	done
	assert_json '.[0] | .path == "/g|0|%7C" and .state == "intact"'
}

@test "an export holds nothing but events" {
	new_image 8M -t ext4
	for form in body timesketch; do
		run -0 --separate-stderr jdebug img timeline --as "$form"
		assert_output ''
		assert_regex "$stderr" 'no events'
	done
	assert_equal "$(jdebug img deleted --as csv 2>/dev/null | cut -d, -f1)" time
	assert_untouched 16 "takes body, csv or timesketch, not 'xml'" jdebug img timeline --as xml
	run -16 jdebug --json img deleted --as csv
}

@test "--at takes a time" {
	three_days
	assert_equal "$(jdebug img ls --at 2023-11-14 /d | xargs)" '*.md a.txt b.log sub z.md'
	assert_equal "$(jdebug --at "@$((DAY2 - 1))" img cat /d/a.txt 2>/dev/null)" one
	assert_equal "$(jdebug --at 2023-11-15T23:13:20+01:00 img cat /d/a.txt 2>/dev/null)" two
	assert_equal "$(jdebug --at 2030-01 img ls /d)" sub
	assert_equal "$(events deleted --at 2023-11-15 | wc -l)" 4
	run -0 jdebug -v --at 2023-11-14 img block 1
	assert_line --index 0 --partial "is transaction $(tid_of create /e.txt)"
	assert_untouched 8 'no transaction that was committed by that time' jdebug --at 2023-11-13 img ls
	assert_untouched 16 'no such day' jdebug --at 2023-02-30 img ls
	assert_untouched 16 'at most 4294967295, or a time' jdebug img ls --at 4294967296
}

@test "--at a time shows fast commits once all of them were made" {
	new_image 32M -t ext4 -b 4096 -O fast_commit
	in_linux data=ordered 'touch a; sync; sleep 0.1' 'echo b >b; sync b; sleep 0.1' 'echo c >c; sync c'
	assert_equal "$(jdebug --at 2100-01 img ls -R)" "$(jdebug img ls -R)"
	first=$(jdebug img timeline | awk '/fast commit/ { print $2; exit }')
	run -0 --separate-stderr jdebug --json img timeline --at "$first"
	assert_json 'all(.source != "fast")'
	assert_regex "$stderr" 'without the fast commits made by then'
}

@test "undelete takes patterns and filters" {
	three_days
	assert_equal "$(restored '/d/*.txt')" 'out/a.txt=two out/sub/c.txt=one '
	assert_equal "$(restored '*.txt' --since 2023-11-16)" 'out/d/a.txt=two out/d/sub/c.txt=one out/e.txt=one '
	assert_equal "$(restored '/d/s?b')" 'out/sub/c.txt=one '
	assert_equal "$(restored /d/a.txt --until 2023-11-15)" 'out=one '
	assert_equal "$(restored / --path '*.log')" 'out/d/b.log=one '
	assert_equal "$(restored /d --from "$(tid_of delete /e.txt)")" 'out/a.txt=two out/sub/c.txt=one '
	# A name that is there is no pattern.
	assert_equal "$(restored '/d/*.md')" 'out=one '
	assert_untouched 8 'no deletion there;' jdebug img undelete '/d/*.jpg' none
	assert_untouched 8 'no deletion there that passes the filters' jdebug img undelete /e.txt none --until 2023-11-15
	assert [ ! -e none ]
}

@test "the report has the deleted files, the UUID and the version" {
	three_days
	jdebug img report page.html
	output=$(sed -n '/id="data"/,/<\/script>/{s/<[^>]*>//g;p}' page.html)
	assert_json ".[0] | .uuid == \"$(field 'Filesystem UUID')\" and .version == \"ejournal $(jdebug -V | cut -d' ' -f3)\""
	assert_equal "$(jq -c '.deleted[] | [.[5], .[2], .[9]]' <<<"$output")" \
		"$(jdebug --json img deleted | jq -c '[.path, .state, .size]')"
}

@test "the log can still be listed after a history was read" {
	unpack fast-commit-4k
	assert_equal "$(jdebug img <<<$'timeline\nlog\nverify\ntimeline')" \
		"$(for command in timeline log verify timeline; do jdebug img "$command"; done)"
}
