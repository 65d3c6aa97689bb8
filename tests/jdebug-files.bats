#!/usr/bin/env bats
# jdebug: ls, stat, cat, extract and --at.
# shellcheck disable=SC2154 # stderr is set by run

load helpers
load jdebug

@test "extract of each crashed image gives what Linux recovers, and changes nothing" {
	for name in $(names '*'); do
		unpack "$name"
		touch -d 2001-01-01 img journal
		rm -rf out
		jdebug -q "${JOURNAL[@]}" img extract / out
		# The listings come from debugfs, which pads short inline files. Linux is asked below.
		[[ $name != *inline* ]] || find out -type f -size +0 -size -60c -exec truncate -s 60 {} +
		assert_files out "$IMAGES/$name.files"
		assert_equal "$(find img journal -newermt 2002-01-01)" ""
	done
}

@test "inline files have the contents that Linux reads" {
	unpack plain-inline-metabg-seed
	jdebug -q img extract / out
	in_linux ro 'find . -type f | xargs md5sum' >sums
	[[ -n $(find out -type f -size +0 -size -60c) ]]
	(cd out && md5sum --check --quiet ../sums)
}

@test "the image is opened for reading only" {
	unpack orphan-file
	printf '%s\n' 'ls -R' timeline deleted 'extract / out' >script
	ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0 strace -f -o calls -e trace=openat jdebug -f script img >/dev/null
	run -0 grep '"img"' calls
	refute_output --regexp 'O_RDWR|O_WRONLY'
}

@test "extract keeps modes, times, hard links, holes and attributes" {
	sample_tree
	ln tree/numbers tree/sub/twin
	mkfifo tree/pipe
	truncate -s 1G tree/sparse
	poke tree/sparse 5000000 middle
	setfattr -n user.colour -v blue tree/numbers tree/sub
	chmod 2751 tree/numbers
	chmod 555 tree/sub
	find tree -exec touch -hd '2011-02-03 04:05:06' {} +
	new_image 16M -t ext4 -d tree
	run -0 jdebug --json img extract / out
	assert_json '.[0] | .files == 6 and .directories == 2 and .exact'
	rmdir out/lost+found
	describe() { (cd "$1" && find . -mindepth 1 -printf '%p %M %n %T@ %l\n' | sort && getfattr -d numbers sub); }
	assert_equal "$(describe out)" "$(describe tree)"
	assert_equal "$(stat -c '%s %i' out/sub/twin)" "$(stat -c '%s %i' out/numbers)"
	assert_equal "$(stat -c %s out/sparse) $(dd if=out/sparse bs=1 skip=5000000 count=6 status=none)" "1073741824 middle"
	(($(stat -c %b out/sparse) < 100))
}

@test "extract keeps a name inside DIR, dump gives a new one, and neither overwrites" {
	sample_tree
	new_image 8M -t ext4 -d tree
	jdebug -q img rdump /sub out
	jdebug -q img extract /sub/. flat
	jdebug -q img dump -p /numbers copy
	cmp copy tree/numbers
	assert_equal "$(cat out/sub/greeting flat/greeting)" $'hello\nhello'
	echo mine >flat/greeting
	run -8 jdebug img extract /sub/. flat
	assert_line --partial 'greeting: its copy exists already'
	assert_equal "$(cat flat/greeting)" mine
	assert_untouched 8 'img exists already' jdebug img dump /numbers img
}

@test "extract writes nothing outside DIR, whatever names and symlinks there are" {
	mkdir -p tree/same-B outside
	echo x | tee tree/same-B/inner tree/UP_ONE tree/kept >/dev/null
	ln -s "$PWD/outside" tree/same-A
	new_image 8M -t ext4 -O ^metadata_csum -d tree
	poke img "$(offset_of same-B)" same-A
	poke img "$(offset_of UP_ONE)" ../one
	run jdebug img extract / out
	((status & 4))
	assert_line --partial 'the name has a slash'
	assert_equal "$(ls outside)" ""
	[[ ! -e one && -f out/kept ]]

	new_image 8M -t ext4 -d tree
	mkdir planted
	ln -s "$PWD/outside" planted/same-B
	ln -s "$PWD/outside/kept" planted/kept
	run -8 jdebug img extract / planted
	assert_equal "$(ls outside)" ""
}

@test "loops of directories and of symlinks end with a message" {
	new_image 8M -t ext4
	edit 'mkdir a' 'mkdir a/b' 'ln a a/b/again' 'symlink one two' 'symlink two one'
	run -4 jdebug img ls -R /
	assert_line --partial '/a/b/again: directory inode 12 has a second name'
	run -4 jdebug img extract / out
	assert_untouched 8 '/one: Too many levels of symbolic links' jdebug img cat /one
}

@test "a damaged file is named, and the others are still extracted" {
	sample_tree
	new_image 8M -t ext4 -d tree
	edit 'sif numbers block[5] 4000000000'
	run -4 jdebug img extract / out
	assert_line --partial '/numbers: its block map names block 4000000000'
	[[ ! -e out/numbers && -f out/sub/greeting ]]
	new_image 8M -t ext4 -d tree
	poke img "$(offset_of numbers)" N
	run -4 jdebug img ls
	assert_line Numbers
	assert_line --partial 'fails its checksum'
}

@test "ls, stat and cat, as text and as JSON" {
	sample_tree
	setfattr -n user.colour -v blue tree/numbers
	chmod 640 tree/numbers
	new_image 8M -t ext4 -d tree
	run -0 jdebug img ls
	assert_output $'link\nlost+found\nnumbers\nsub'
	run -0 jdebug img ls -lR /
	assert_line --regexp '^-rw-r----- +1 +[0-9]+ +[0-9]+ +168894 20.*Z /numbers$'
	assert_line --regexp '^l.* /link -> sub/greeting$'
	assert_line --regexp ' /sub/greeting$'
	run -0 jdebug --json img ls sub/../sub/
	assert_json 'length == 1 and (.[0] | .name == "greeting" and .type == "file" and .size == 6)'
	inode=$(jq .inode <<<"$output")
	assert_equal "$(jdebug img cat "<$inode>")" hello
	run -0 jdebug img stat /numbers
	assert_line 'Attribute:  user.colour (4) = blue'
	run -0 jdebug --json img stat /numbers
	assert_json '.[0] | .mode == 416 and .xattrs[0].value == "blue" and (.extents | length) > 0'
	jdebug img cat /numbers | cmp - tree/numbers
	run -0 jdebug --json img cat /link
	assert_json '.[0].hex == "68656c6c6f0a"'
	assert_untouched 8 '/nothing: No such file' jdebug img ls /nothing
	assert_untouched 8 'it is a directory' jdebug img cat /sub
	assert_untouched 8 'Not a directory' jdebug img stat /numbers/x
}

@test "cat fills holes and unwritten blocks with zeroes" {
	junk_image 8M -t ext4 -b 1024
	printf start >file
	edit 'write file file' 'fallocate file 3 5' 'sif file size 9000'
	truncate -s 9000 file
	jdebug img cat /file | cmp - file
}

@test "names stay text on a terminal and in JSON" {
	mkdir tree
	touch tree/$'a\e[31m\nb' tree/$'caf\xe9' tree/'é "q"'
	new_image 8M -t ext4 -d tree
	run -0 jdebug img ls
	assert_output $'a\\x1b[31m\\x0ab\ncaf\\xe9\nlost+found\né\\x20\\x22q\\x22'
	run -0 jdebug --json img ls
	assert_json '.[0].name == "a\u001b[31m\nb" and .[1].name_hex == "636166e9" and .[3].name == "é \"q\""'
	run -0 jdebug -R 'stat caf\xe9' img
	jdebug -q img extract / out
	diff -r -x lost+found tree out
}

@test "--at gives each earlier state exactly when data is journaled" {
	new_image 16M -t ext4 -b 1024
	in_linux data=journal 'echo first >file; sync' 'echo later >file; mkdir dir; sync' 'rm file; sync; cd /; umount /mnt'
	mapfile -t tid < <(tids --all)
	run -0 --separate-stderr jdebug --at "${tid[0]}" img cat /file
	assert_equal "$output$stderr" first
	run -0 jdebug img <<<"cat --at ${tid[1]} /file"$'\n'"ls --at ${tid[0]}"$'\nls'
	assert_output $'later\nfile\nlost+found\ndir\nlost+found'
	assert_untouched 8 'no transaction 77' jdebug --at 77 img ls
	run -16 jdebug --at soon img ls
}

@test "--at says so when an answer may be newer" {
	sample_tree
	new_image 16M -t ext4 -b 1024 -d tree
	in_linux data=ordered 'echo first >file; echo same >kept; sync' \
		'echo later | dd of=file conv=notrunc; touch sub/new; sync; cd /; umount /mnt'
	first=$(tids --all | head -n 1)
	run -4 --separate-stderr jdebug --at "$first" img cat /file
	assert_regex "$stderr" '/file: may be newer'
	run -0 --separate-stderr jdebug --at "$first" --json img ls /sub
	assert_json 'length > 0 and all(.exact | not)'
	run -0 --separate-stderr jdebug --at "$first" img cat /kept
	assert_equal "$output$stderr" same
}

@test "--at agrees with a replay up to that transaction" {
	unpack plain-ext4-1k
	jdebug --at 9 img ls -lR / >expected
	jreplay -q --to 9 img || (($? == 4))
	assert_equal "$(jdebug img ls -lR /)" "$(cat expected)"
}

@test "with -w, the reading commands see what is not committed yet" {
	new_image 8M -t ext4
	echo hello >file
	run -0 change -- begin 'put file /new' 'cat /new' end 'rm /new' ls
	assert_output $'hello\nlost+found'
}

@test "damage in a copy that a later one replaces hides no file, and jreplay's advice keeps them all" {
	unpack plain-ext4-4k
	jdebug img ls -R / >whole
	poke img $(($(journal_offset 3) + 2000)) XXXX
	run -4 --separate-stderr jdebug img ls -R /
	assert_output "$(cat whole)"
	assert_untouched 4 'jfsck -y saves the most' jreplay img
	run -1 jfsck -y img
	jdebug img ls -R / | cmp - whole
}
