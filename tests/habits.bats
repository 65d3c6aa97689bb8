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
