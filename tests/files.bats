# jdebug -w: the file operations.
# shellcheck disable=SC2154 # bats sets stderr
load helpers

usage() {
	echo "$(field 'Free blocks') $(field 'Free inodes')"
}

@test "random scripts give the model's files, on every layout and in every mode" {
	seed=0
	while read -r mode options; do
		read -ra options <<<"$options"
		new_image 24M "${options[@]}"
		random-script --seed $((++seed)) --steps 250 --mode "$mode" s
		jdebug -w --mode "$mode" -f s/script img
		tree-digest s/final img || fail "seed $seed: $(tree-digest img | sort | diff - <(sort s/final.lines))"
		assert_consistent img
		assert_equal "$(field 'Filesystem state') $(field 'Journal start')" "clean 0"
	done <<-END
		ordered -t ext3 -b 1024
		journal -t ext3 -b 4096 -O ^dir_index
		writeback -t ext4 -b 2048 -O orphan_file,fast_commit,^64bit
		optimistic -t ext4 -b 1024 -O quota,project,ea_inode
		journal -t ext4 -b 1024 -O bigalloc,inline_data,quota -C 4096
		ordered -t ext4 -b 1024 -O bigalloc,meta_bg,^resize_inode -C 16384
	END
}

@test "they also work on what Linux made: inline data, hashed directories, a pending log" {
	seq 3000 >numbers
	for name in plain-inline-metabg-seed plain-ext2-upgraded orphan-quota orphan-bigalloc; do
		unpack $name
		listing_of_d0=$(grep -oP '^/d0/file-\d+(?= -)' "$IMAGES/$name.files")
		{
			for path in $listing_of_d0; do printf 'append numbers %s\nchown 7:8 %s\n' "$path" "$path"; done
			printf '%s\n' 'mv /d1 /d2' 'rm -r /d3' 'rm -r /d2/d1' 'put numbers /d4'
		} | jdebug -w img
		assert_consistent img
		cmp <(inside "${listing_of_d0%%$'\n'*}" | tail -n 2999) <(tail -n 2999 numbers)
		diff <(listing img | grep '^/d5') <(grep '^/d5' "$IMAGES/$name.files")
	done
}

@test "put copies a tree with its modes, times, links, holes and attributes, and merges" {
	sample_tree
	ln tree/numbers tree/sub/twin
	mkfifo tree/pipe
	truncate -s 5G tree/sparse
	echo end >>tree/sparse
	chmod 4751 tree/numbers
	touch -d '2040-01-01 UTC' tree/numbers
	setfattr -n user.a -v b tree/numbers || skip "this filesystem has no user attributes"
	new_image 16M -t ext4
	change -- 'mkdir -p /a/sub' 'write mke2fs.log /a/sub/kept 0' 'put tree /a'
	assert_consistent img
	run debugfs -R 'stat /a/sub/twin' img
	assert_output --regexp 'Mode:  04751.*Links: 2.*mtime: [^-]*-- [^:]*:..:.. 20(39|40).*user.a \(1\) = "b"'
	run debugfs -R 'stat /a/sparse' img
	assert_output --regexp 'Size: 5368709124.*Blockcount: 2[^0-9]'
	assert_regex "$(debugfs -R 'ls -p /a/sub' img 2>/dev/null)" 'kept.*greeting.*twin'
	cmp <(inside /a/numbers) tree/numbers
}

@test "a directory of many names gets an index that Linux can search" {
	need_linux
	mkdir many
	(cd many && seq -f 'a-name-that-is-rather-long-%g' 6000 | xargs touch)
	for type in ext3 ext4; do
		new_image 32M -t $type -b 1024 -N 8000
		change -- 'put many /many' 'rm /many/a-name-that-is-rather-long-77' 'mv /many/a-name-that-is-rather-long-5 /many/five'
		assert_consistent img
		assert_regex "$(debugfs -R 'htree /many' img 2>/dev/null | head)" 'Indirect levels: 1'
		mv img $type
	done
	# shellcheck disable=SC2016 # for the guest
	run -0 in-linux 'for disk in /dev/ubd?; do mount -t ext4 $disk /mnt; ls /mnt/many | wc -l
		ls /mnt/many/five /mnt/many/a-name-that-is-rather-long-4999 >/dev/null; umount /mnt; done' ext3 ext4
	assert_output $'5999\n5999'
}

@test "files and trees far larger than the journal are put, truncated and removed" {
	head -c 40M /dev/urandom >large
	mkdir many
	(cd many && seq 9000 | xargs touch)
	for mode in ordered journal optimistic; do
		new_image 64M -t ext3 -b 1024 -J size=1 -g 256 -N 12000 -O ^resize_inode
		before=$(usage)
		change --mode $mode -- 'put large /large' 'put many /many'
		cmp <(inside large) large
		change --mode $mode -- 'truncate /large 3000000' 'write large /large 1000' 'rm -r /many'
		cmp <(inside large) <(head -c 1000 large && cat large)
		assert_consistent img
		change --mode $mode -- 'rm /large'
		assert_equal "$(usage)" "$before"
	done
}

@test "a failing command names its cause, and changes no byte" {
	sample_tree
	new_image 8M -t ext4 -d tree
	change -- 'ln -s loop /loop'
	while IFS='|' read -r status line cause; do
		assert_untouched "$status" "$cause" jdebug -w -R "$line" img
	done <<-END
		8|put missing /x|cannot read missing
		8|put tree/numbers /nowhere/x|No such file
		8|put tree/numbers /numbers/x|Not a directory
		8|put tree /numbers|Not a directory
		8|append tree/numbers /sub|Is a directory
		8|append tree/numbers /loop|Too many levels
		8|mkdir /sub|File exists
		8|mkdir /$(printf %0256d 1)|too long
		8|rm /sub|not empty
		8|rm -r /|cannot be removed
		8|rmdir /numbers|Not a directory
		8|mv /sub /sub/inner|into itself
		8|mv -T /numbers /sub|Is a directory
		8|ln /sub /again|only one name
		8|truncate /numbers 1000T|cannot be larger
		8|setxattr /numbers user.big $(printf %02000d 1)|would not fit
		8|setxattr /numbers other.a b|must begin with
		16|chmod u+x /numbers|octal
		16|end|without begin
	END
	assert_untouched 16 "takes -w" jdebug img mkdir /x
}

@test "a full disk leaves no trace, and freed space can be used at once" {
	head -c 4M /dev/urandom >large
	mkdir tree
	for name in a b c d; do head -c 1M large >tree/$name; done
	for mode in ordered journal optimistic; do
		new_image 8M -t ext3 -b 1024 -J size=1
		change --mode $mode -- 'put large /first'
		before="$(usage) $(listing img)"
		for line in 'put large /first' 'append large /first' 'put /dev/zero /endless' 'put tree /tree'; do
			run -8 change --mode $mode -- "$line"
			assert_output --partial "full"
			assert_equal "$(usage) $(listing img)" "$before"
		done
		change --mode $mode -- 'rm /first' 'put large /second' 'truncate /second 0' 'append large /second'
		assert_consistent img
	done
}

@test "a group happens whole or not at all, and a script keeps what came before a failure" {
	echo text >file
	new_image 8M -t ext4
	run -8 change -- 'mkdir /kept' begin 'mkdir /a' 'put file /a/file' 'rm /missing' end 'mkdir /never'
	assert_output --partial "line 5"
	run -8 change -- begin 'mkdir /b' 'rm -r /kept'
	assert_output --partial "begin has no end"
	run -16 change -- begin 'mkdir /c' dsync end
	run -0 change -- begin 'mkdir /d' cancel begin 'mkdir /e' 'put file /e' end dsync begin 'mkdir /f' crash
	jfsck img
	assert_equal "$(listing img | cut -d' ' -f1 | xargs)" "/e /e/file /kept /lost+found"
	assert_consistent img
}

@test "a group that the journal cannot hold is refused whole" {
	new_image 32M -t ext4 -b 1024 -J size=1
	before=$(usage)
	mapfile -t lines < <(seq -f 'mkdir /%g' 1200)
	run -8 change -- begin "${lines[@]}" end
	assert_output --partial "mkjfs --resize"
	assert_equal "$(usage)" "$before"
}

@test "what cannot be written safely is refused by name" {
	new_image 8M -t ext2
	assert_untouched 8 "no journal; mkjfs" jdebug -w img mkdir /x
	new_image 8M -t ext4
	edit 'ssv state 3'
	assert_untouched 4 "run jfsck first" jdebug -w img mkdir /x
}

@test "SOURCE_DATE_EPOCH makes every byte reproducible" {
	new_image 8M -t ext4 -b 1024 -J size=1
	export SOURCE_DATE_EPOCH=1500000000
	for mode in ordered optimistic; do
		random-script --steps 300 --mode $mode s
		for copy in first second; do
			cp img $copy
			jdebug -w --mode $mode --commit 0.001 -f s/script $copy
		done
		cmp first second
	done
}

@test "a tree that fails after several steps gives back the files it replaced" {
	mkdir old new
	for name in a b; do echo old >old/$name && echo new >new/$name; done
	(cd new && seq -f m%g 2500 | xargs touch && head -c 9M /dev/zero | tr '\0' - >z)
	new_image 8M -t ext4 -b 1024 -J size=1 -N 3000
	change -- 'put old /t' 'ln /t/b /twin'
	before="$(field 'Free inodes') $(listing img)"
	run -8 change -- 'put new /t'
	assert_output --partial "at new/z: the filesystem is full"
	assert_equal "$(field 'Free inodes') $(listing img)" "$before"
	assert_consistent img
	rm new/z
	change -- 'put new /t'
	assert_equal "$(inside t/a) $(inside twin)" "new old"
	assert_consistent img
}

@test "a file whose block map is larger than the journal can be changed" {
	echo more >rest
	new_image 340M -t ext3 -b 1024 -J size=1 -g 512 -N 64 -O ^resize_inode
	before=$(usage)
	head -c 280M /dev/zero | jdebug -w img put /dev/stdin /large
	change -- 'append rest /large' 'truncate /large 270M'
	assert_consistent img
	change -- 'rm /large'
	assert_equal "$(usage)" "$before"
}

@test "reading commands see what was written, inside begin too, and forget what was cancelled" {
	new_image 8M -t ext4
	echo one >one
	echo two >two
	run -0 jdebug -q -w img <<-END
		put one /file
		cat /file
		begin
		put two /file
		mkdir /dir
		cat /file
		ls /dir/..
		cancel
		cat /file
		ls /
	END
	assert_equal "$(xargs <<<"$output")" "one two dir file lost+found one file lost+found"
	assert_consistent img
}

@test "rm -r logs each block of inodes about once, though the names are in hash order" {
	new_image 64M -t ext4 -b 1024 -N 8000 -J size=1
	{ echo 'mkdir /d' && seq -f 'append /dev/null /d/%g' 6000; } | jdebug -w img
	run -0 jdebug -w --record trace img rm -r /d
	assert_consistent img
	# 1,500 blocks of inodes, each to the log and home; in hash order, it would be 6,000.
	assert [ "$(stat -c %s trace)" -lt $((8 << 20)) ]
}

@test "put replaces a symlink, but goes through one that leads to a directory" {
	sample_tree
	new_image 8M -t ext4 -d tree
	mkdir -p over/lib
	echo new >over/lib/file
	change -- 'ln -s sub /lib' 'ln -s /run/missing /dangling' 'put over /' \
		'put over/lib/file /link' 'put over/lib/file /dangling' 'put tree/numbers /lib' 'put tree/sub/greeting /lib/'
	assert_consistent img
	run -0 jdebug img <<<$'cat /sub/file\ncat /sub/greeting\ncat /link\ncat /dangling\nls /sub'
	assert_output $'new\nhello\nnew\nnew\nfile\ngreeting\nnumbers'
	assert_untouched 16 '<INODE> is only for reading' jdebug -w img put tree/numbers '<12>'
}

@test "a hard link whose first copy was replaced through a symlink gets a new one" {
	new_image 8M -t ext4
	mkdir -p over/lib over/usr
	echo first >over/lib/a
	echo second >over/usr/a
	echo other >over/usr/b
	ln over/lib/a over/usr/c
	for group in '' begin; do
		change -- 'mkdir -p /usr' 'rm -f /lib' 'ln -s usr /lib' "$group" 'put over /' "${group:+end}"
		assert_consistent img
		assert_equal "$(jdebug img <<<$'cat /usr/a\ncat /usr/b\ncat /usr/c' | xargs)" "second other first"
	done
}

@test "input that ends together with an interrupt, as a pipe does at Ctrl-C, is not taken for whole" {
	sample_tree
	new_image 8M -t ext4 -d tree
	touch ended
	ASAN_OPTIONS+=:detect_leaks=0 run -32 strace -o calls -P ended -e inject=read:signal=TERM jdebug -w img put ended /numbers
	jdebug img cat /numbers | cmp - tree/numbers
}

@test "runs of small writes keep the block maps right, as they deepen, shrink and fail" {
	for options in '-t ext3' '-t ext4' '-t ext4 -O bigalloc -C 4096'; do
		read -ra options <<<"$options"
		new_image 32M -b 1024 "${options[@]}"
		python3 - <<-'END' >script
			import random
			random.seed(1)
			files = {name: bytearray() for name in "abcdefghij"}
			pieces = [random.randbytes(size) for size in (300, 1024, 5000)]
			for number, piece in enumerate(pieces):
			    open(f"piece{number}", "wb").write(piece)
			for step in range(2500):
			    name, number = random.choice("a" * 20 + "bcdefghij"), random.randrange(3)
			    data, piece = files[name], pieces[number]
			    at = random.choice([len(data), len(data) + 5000, random.randint(0, len(data))])
			    print(f"write piece{number} /{name} {at}")
			    data += bytes(max(0, at - len(data)))
			    data[at:at + len(piece)] = piece
			    if step % 400 == 399:
			        del data[len(data) * 3 // 4:]
			        print(f"truncate /{name} {len(data)}")
			for name, data in files.items():
			    open(f"{name}.expected", "wb").write(data)
		END
		jdebug -w -f script img
		TERM=dumb at-prompt 'jdebug: ' 'begin\n' 'append piece2 /a\n' 'rm /missing\n' 'end\n' 'append piece0 /a\n' 'quit\n' \
			-- jdebug -w img >shown
		cat piece0 >>a.expected
		assert_consistent img
		for name in {a..j}; do
			cmp <(inside "$name") "$name.expected"
		done
	done
	assert_regex "$(debugfs -R 'ex -n a' img 2>/dev/null)" ' 0/ 2 '
}
