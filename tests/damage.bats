# Writing to a damaged filesystem: it is refused by name, or it does no harm.
load helpers

# with_files MKE2FS_OPTION...: ./img with /a, whose map has a node, and /d/b, which has an attribute block.
with_files() {
	seq 9000 >numbers
	echo x >x
	new_image 8M -b 1024 -g 2048 -J size=1 "$@"
	change -- 'mkdir /d' 'put numbers /d/b' "setxattr /d/b user.a $(printf %0400d 1)" 'put x /a'
	seq -f 'write x /a %g000' 20 2 40 | jdebug -w img
	cp img sound
}

# first PATTERN COMMAND: the first number after the pattern, in what debugfs says.
first() {
	debugfs -R "$2" img 2>/dev/null | grep -oP "$1\K\d+" | head -n 1
}

# refuses CAUSE LINE...: each line of jdebug -w is refused for that cause. Then ./img is sound again.
refuses() {
	local line
	for line in "${@:2}"; do
		assert_untouched 4 "/.*$1.*; run jfsck -f" jdebug -w -R "$line" img
	done
	cp sound img
}

@test "one piece of damage, then random operations: no other file changes, and nothing new is wrong" {
	run -0 damage-and-write --count 56
	assert_output --regexp '^56 images, 0 harmed, .* [1-9][0-9]+ refused for damage'
}

@test "a file is not replaced by halves if its group cannot take its blocks back" {
	for number in 2486 5759; do
		mkdir "$number"
		run -0 env -C "$number" damage-and-write --first "$number" --count 1
		assert_output --regexp '^1 images, 0 harmed, .* [1-9] refused for damage'
	done
}

@test "a map is not used if it fails its checksum, or names a block that is not the file's" {
	with_files -t ext4
	poke img $(($(first '\(ETB0\):' 'stat /a') * 1024 + 20)) '\7'
	refuses 'fails its checksum' 'write x /a 0' 'append x /a' 'truncate /a 0' 'rm /a' 'put x /a'

	with_files -t ext3
	for kind in 'superblock at ' 'escriptors at ' 'GDT blocks at ' 'Block bitmap at ' 'Inode bitmap at ' 'Inode table at '; do
		edit "sif /a block[0] $(dumpe2fs img 2>/dev/null | grep -oP "$kind\K\d+" | tail -n 1)"
		refuses 'own metadata' 'write x /a 0' 'rm /a'
	done
	edit "sif /a block[0] $(first '' 'bmap <8> 500')"
	refuses 'journal' 'write x /a 0' 'truncate /a 0'
	edit 'sif /a block[0] 8000'
	refuses 'is free' 'write x /a 0' 'rm /a'
	edit 'sif /a block[0] 9000'
	refuses 'outside the filesystem' 'write x /a 0' 'rm /a'
}

@test "nor is such an attribute block, directory block or bitmap" {
	with_files -t ext4
	table=$(dumpe2fs img 2>/dev/null | grep -oP 'Inode table at \K\d+' | head -n 1)
	poke img $(($(first 'File ACL: ' 'stat /d/b') * 1024 + 900)) '\7'
	refuses 'checksum' 'setxattr /d/b user.b c' 'rm /d/b' 'rm -r /d'
	edit "sif /d/b file_acl $table"
	refuses 'own metadata' 'setxattr /d/b user.b c' 'rm /d/b'
	poke img $(($(first '' 'bmap /d 0') * 1024 + 500)) '\7'
	refuses 'checksum' 'mkdir /d/new' 'rm /d/b' 'rm -r /d'
	edit "sif /d block[5] $table"
	refuses 'own metadata' 'mkdir /d/new' 'rm -r /d'
	free=$(dumpe2fs img 2>/dev/null | grep -oPm1 '^  \K\d+(?= free blocks)')
	edit "freeb $((table + 9))" "set_bg 0 free_blocks_count $((free + 1))" 'set_bg 0 checksum calc'
	assert_untouched 4 'inode table of group 0: block .* is free.*jfsck -f' jdebug -w img put numbers /new
}

@test "a tree that takes many steps to remove is checked whole before the first" {
	new_image 16M -t ext3 -b 1024 -J size=1 -N 5000
	{ echo 'mkdir /d' && seq -f 'append /dev/null /d/%g' 4000; } | jdebug -w img
	edit 'sif /d/4000 block[0] 2' 'sif /d/4000 blocks 2'
	assert_untouched 4 '/d: at 4000: .*own metadata; run jfsck -f' jdebug -w img rm -r /d
}

@test "mkjfs and jdebug -w warn when they break a seal, and only then" {
	new_image 8M -t ext2
	run -0 --separate-stderr mkjfs --json img
	# shellcheck disable=SC2154 # set by run
	assert_equal "$stderr" ""
	for seal in 'verity\0\0\1\0\0\0:8388608' 'AVBf\0\0\0\1:9437120'; do
		IFS=: read -r magic offset <<<"$seal"
		new_image 8M -t ext2
		truncate -s 9M img
		poke img "$offset" "$magic"
		run -0 --separate-stderr mkjfs --json img
		assert_regex "$stderr" 'warning: .*dm-verity.*seal'
		assert_json '.[0].broken_seal'
		run -0 jdebug -w img mkdir /new
		assert_output --regexp 'warning: .*dm-verity.*seal'
	done
}

@test "fast commits that map a file backwards, or give it many names, are replayed whole" {
	new_image 200M -t ext4 -b 4096 -O fast_commit,sparse_super2 -E num_backup_sb=0,packed_meta_blocks=1 -J size=16,fast_commit_size=4096 -N 64
	python3 - <<-'END' >records
		print("file:12:409600000:1:1,create:12:file")
		for last in range(40000, 0, -200):
		    print(",".join(f"range:12:{2 * n}:1:{10000 + n}" for n in range(last, last - 200, -1)))
		for first in range(0, 8000, 200):
		    print(",".join(f"link:12:n{n}" for n in range(first, first + 200)))
		print("file:12:409600000:8001:1")
	END
	edit 'feature -dir_index'
	forge-log --fast @records img
	run -0 jfsck --no-fallback img
	assert_consistent img
	assert_equal "$(debugfs -R 'blocks file' img 2>/dev/null | tr ' ' '\n' | awk '$1 > 10000 && $1 <= 50000' | wc -l)" 40000
}
