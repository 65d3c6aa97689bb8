#!/usr/bin/env bats
# What users of e2fsprogs type either works, or names our way.
# shellcheck disable=SC2154 # stderr is set by run

load helpers

@test "-h is --help in each tool, but no option of a command" {
	for tool in mkjfs jreplay jfsck jdebug; do
		run -0 "$tool" -h
		assert_output "$("$tool" --help)"
	done
	new_image 8M -t ext4
	assert_untouched 16 'unknown option -h; usage: rmdir' jdebug -w img rmdir -h /lost+found
}

@test "mkjfs -j adds a journal as tune2fs -j does, and -j FILE an external one" {
	for words in '-j img' 'img -j' '-j -s 2 img' '-s 2 -j img' '-qj img'; do
		new_image 16M -t ext2
		# shellcheck disable=SC2086 # several words
		run -0 mkjfs $words
		assert_equal "$(field 'Journal inode')" 8
		assert_consistent img
	done
	assert [ ! -e ./-s ]
	assert_untouched 16 'no image is named: -j names an external' mkjfs --remove -j img
	assert_untouched 16 'no image is named' mkjfs --create 16M -F -j img
	assert_untouched 16 'give the size with -s' mkjfs -j -J size=4 img
	new_image 16M -t ext2
	run -0 mkjfs -j journal img
	assert_output --partial 'an external journal'
}

@test "jfsck -E journal_only recovers, and never runs the full check" {
	unpack orphan-list-ext4
	assert_untouched 16 'run jreplay, and then e2fsck' jfsck -E discard img
	run -0 jfsck --json -fy -E journal_only img
	assert_json '.[0] | .verdict == "recovered" and (.fallback | not)'
	assert_consistent img
	edit 'ssv state 2'
	run -4 --separate-stderr jfsck --json -E journal_only img
	assert_json '.[0] | (.written or .fallback) | not'
}

@test "lsdel, stats, logdump -O and unlink are our commands under other names" {
	new_image 8M -t ext4
	change -- 'put /dev/null /a' 'ln /a /b' dsync 'unlink /a' dsync 'unlink /b'
	for pair in lsdel=deleted stats=info 'stats -h=info' 'logdump -O=log --all'; do
		run -0 jdebug -R "${pair%=*}" img
		assert_output "$(jdebug -R "${pair#*=}" img)"
	done
	assert_regex "$(jdebug img lsdel)" ' /b$'
	assert_consistent img
}

@test "what we lack names our way" {
	new_image 8M -t ext4
	assert_untouched 16 "undelete '<INODE>' OUT" jdebug -w -R 'undel <12> /back' img
	assert_untouched 16 'block N. lists the logged versions' jdebug img logdump -b 1
	assert_untouched 16 'deleted. lists deleted files' jdebug img ls -d
}

@test "logdump -a lists the blocks that debugfs lists" {
	unpack plain-ext4-1k
	debugfs -c -R 'logdump -a' img 2>/dev/null |
		sed -nE 's/^ *FS block ([0-9]+) logged at journal block ([0-9]+).*/\1 \2/p' >theirs
	assert [ -s theirs ]
	assert_equal "$(jdebug img logdump -a | awk '$3 == "logged" { print $2, $5 }')" "$(cat theirs)"
	assert_equal "$(jdebug --json img logdump -a | jq -r '.copies[] | "\(.block) \(.position)"')" "$(cat theirs)"
}

@test "ncheck and icheck say of a crashed image what debugfs says of the recovered one" {
	for name in plain-ext4-1k plain-ext3-1k; do
		unpack "$name"
		jreplay -q -o "$name.img" img
		inodes=$(jdebug --json img ls -R | jq .inode | sort -u | xargs)
		for request in "icheck $(seq -s ' ' 1 13 8000)" "ncheck $inodes"; do
			run -0 --separate-stderr jdebug -R "$request" img
			assert [ "${#lines[@]}" -gt 20 ]
			assert_equal "$(sort <<<"$output")" \
				"$(debugfs -R "$request" "$name.img" 2>/dev/null | sed 's|//|/|' | sort)"
		done
	done
	run -0 jdebug --json img ncheck '<2>' 4000000
	assert_json 'map(.path) == ["/", null]'
	assert_untouched 16 'BLOCK must be a number' jdebug img icheck x
}

@test "after cd, paths in the image start there, and those of the host do not" {
	new_image 8M -t ext4
	echo text >host
	change -- 'mkdir /a' 'cd a' begin 'mkdir b' 'cd b' 'write host file' end 'ln file ../hard' 'ln -s file soft' \
		'mv soft .hidden' 'chmod 600 file' 'cd ..' 'mkdir c' dsync 'rmdir c' cd 'mkdir top'
	assert_equal "$(jdebug img ls -R | xargs)" '/a /a/b /a/b/.hidden /a/b/file /a/hard /lost+found /top'
	run -0 jdebug -q img <<<$'cd /a/b\npwd\nls\ncat .hidden\ndump file copy\ncd ../..\npwd\ncd <12>\nls'
	assert_output $'/a/b\n.hidden\nfile\ntext\n/\nb\nhard'
	cmp host copy
	run -0 jdebug --json img <<<$'cd /a\ndeleted --path c'
	assert_json 'map(.path) == ["/a/c"]'
	assert_untouched 8 'Not a directory' jdebug img cd /a/hard
	assert_untouched 8 'No such file' jdebug img cd /none
}

@test "ls -la adds . and .." {
	new_image 8M -t ext4
	change -- 'mkdir -p /a/.b' 'chmod 700 /a'
	assert_equal "$(jdebug img ls -la /a | awk '{ print $1, $NF }')" $'drwx------ .\ndrwxr-xr-x ..\ndrwxr-xr-x .b'
}
