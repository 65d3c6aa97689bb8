# mkjfs: adding, resizing and removing journals.
# shellcheck disable=SC2154 # bats sets stderr
load helpers

features() {
	field 'Filesystem features' | tr ' ' '\n' | grep -v '^(none)$' | sort | xargs
}

# gains_journal [MKJFS_OPTION...]: ./img gets a journal and nothing else, and keeps its files.
gains_journal() {
	local wanted
	wanted=$( (features && echo has_journal) | tr ' ' '\n' | sort | xargs)
	listing img >expected
	run -0 mkjfs "$@" img
	assert_consistent img
	assert_files img expected
	assert_equal "$(features)" "$wanted"
	assert_equal "$(field 'Journal backup') $(field 'Journal start')" "inode blocks 0"
}

fragment() {
	head -c 3000 /dev/zero | tr '\0' x >small
	{
		seq 2400 | sed 's/.*/write small f&/'
		seq 1 2 2400 | sed 's/.*/rm f&/'
	} | debugfs -w -f - img >/dev/null 2>&1
}

@test "a journal of mke2fs's size goes into every layout, and comes out again" {
	sample_tree
	while read -r size options; do
		read -ra options <<<"$options"
		new_image "$size" "${options[@]}" -O has_journal
		usual=$(field 'Total journal blocks')
		new_image "$size" "${options[@]}" -O ^has_journal -d tree
		before="$(features) $(field 'Free blocks') $(field 'Overhead clusters')"
		gains_journal
		assert_equal "$(field 'Total journal blocks')" "$usual"
		run -0 mkjfs --remove img
		assert_consistent img
		assert_equal "$(features) $(field 'Free blocks') $(field 'Overhead clusters')" "$before"
	done <<-END
		20M -t ext2 -b 1024
		300M -t ext2 -b 2048 -I 128
		1G -t ext2 -b 4096
		300M -t ext4 -b 1024
		3G -t ext4 -b 4096
		1G -t ext4 -b 65536
		300M -t ext4 -b 4096 -O ^flex_bg,^64bit,^metadata_csum,uninit_bg
		300M -t ext4 -b 1024 -O meta_bg,^resize_inode,sparse_super2
		300M -t ext4 -b 1024 -O bigalloc -C 16384
		2G -t ext4 -b 4096 -O bigalloc -C 65536
	END
}

@test "revision 0 and genext2fs images get a journal" {
	sample_tree
	new_image 20M -r 0 -d tree
	gains_journal
	rm img
	genext2fs -b 20000 -d tree img
	gains_journal
}

@test "a journal is contiguous where it can be, and else fills the gaps" {
	new_image 1G -t ext4 -O ^has_journal
	run -0 mkjfs --json -s 200 img
	assert_json '.[0] | .pieces == 1 and .journal_bytes == 200 * 1048576 and .action == "added"'
	for type in ext2 ext4; do
		new_image 9M -t $type -b 1024 -N 2600 -O ^has_journal,^resize_inode
		fragment
		gains_journal --json -s 3M
		assert_json '.[0].pieces > 100'
	done
}

@test "the backup superblocks know of the journal" {
	new_image 64M -t ext4 -b 1024 -O ^has_journal
	mkjfs img
	for backup in 8193 24577 57345; do
		run -0 dumpe2fs -h -o superblock=$backup -o blocksize=1024 img
		assert_output --regexp 'has_journal.*Journal inode: +8'
	done
}

@test "no old log is left in the new space, and a sparse image stays sparse" {
	new_image 16M -t ext2 -b 1024
	head -c 12M /dev/zero | tr '\0' x >junk
	edit 'write junk junk' 'rm junk'
	mkjfs -s 8 img
	assert_equal "$(debugfs -R 'cat <8>' img 2>/dev/null | tail -c +1025 | tr -d '\0' | wc -c)" 0
	new_image 2G -t ext2
	before=$(du -k img | cut -f1)
	mkjfs -s 512M img
	assert [ $(($(du -k img | cut -f1) - before)) -lt 2048 ]
}

@test "a journal that is there is reported, and -n writes nothing" {
	new_image 64M -t ext2
	before=$(digest img)
	run -0 mkjfs -n img
	assert_output --partial "would add a journal of 4 MiB"
	run -0 mkjfs --remove img
	assert_equal "$(digest img)" "$before"
	mkjfs img
	before=$(digest img)
	run -0 mkjfs -s 8 img
	assert_output --partial "already has a journal of 4 MiB"
	run -0 mkjfs --fast-commit img
	assert_output --partial "the options were not applied"
	run -0 mkjfs -n --remove img
	run -0 mkjfs -n --resize 8 img
	assert_equal "$(digest img)" "$before"
}

@test "too little room says what is needed, what is free, and the largest journal, which fits" {
	for type in ext2 ext4; do
		new_image 16M -t $type -b 1024 -O ^has_journal
		assert_untouched 8 "needs 20 MiB.*$(field 'Free blocks') blocks. is free; the largest" mkjfs -s 20 img
		largest=$(sed -E 's/.*-s ([0-9]+)K.*/\1/' <<<"$stderr")
		run -8 mkjfs -s $((largest + 1))K img
		gains_journal -s "${largest}K"
	done
}

@test "sizes out of range are refused" {
	new_image 64M -t ext2 -b 4096
	assert_untouched 8 "from 4 MiB to" mkjfs -s 1 img
	assert_untouched 16 "takes a size" mkjfs -s big img
	assert_untouched 16 "only one of" mkjfs --remove --resize 8 img
	new_image 1500K -t ext2
	assert_untouched 8 "too few" mkjfs img
	new_image 4G -t ext2 -O ^large_file,^resize_inode
	run -8 mkjfs -s 2G img
	assert_output --partial large_file
}

@test "a filesystem that is not clean is refused" {
	for change in 'ssv state 0' 'ssv state 3' 'ssv last_orphan 11' 'setb 5000' 'sif <8> links_count 1'; do
		new_image 16M -t ext2 -b 1024
		edit "$change"
		assert_untouched 8 "not clean.*jfsck" mkjfs img
	done
	unpack plain-ext4-4k
	assert_untouched 8 "pending log" mkjfs --remove img
	assert_untouched 8 "pending log" mkjfs --resize 8 img
}

@test "--resize grows and shrinks, into the old journal's space if need be" {
	sample_tree
	for type in ext3 ext4; do
		new_image 32M -t $type -b 1024 -J size=12 -d tree
		listing img >expected
		for size in 24 1; do
			run -0 mkjfs --resize $size img
			assert_equal "$(field 'Total journal blocks')" $((size * 1024))
			assert_consistent img
			assert_files img expected
		done
	done
}

@test "--fast-commit adds the area, and --remove takes what depends on a journal along" {
	new_image 64M -t ext4 -O fast_commit
	usual="$(field 'Total journal blocks') $(field 'Fast commit length')"
	new_image 64M -t ext4 -O ^has_journal
	mkjfs --fast-commit img
	assert_equal "$(field 'Total journal blocks') $(field 'Fast commit length')" "$usual"
	assert_consistent img
	new_image 64M -t ext4 -O fast_commit,orphan_file,quota
	mkjfs --remove img
	assert_consistent img
	refute_regex "$(features)" 'journal|fast_commit|orphan'
}

@test "--create formats first, never over a file without -F, and reproducibly" {
	sample_tree
	run -0 mkjfs --create 32M -t ext3 -d tree -s 2 img
	assert_line "img: created an ext3 image of 32 MiB"
	assert_consistent img
	assert_equal "$(debugfs -R 'cat sub/greeting' img 2>/dev/null) $(field 'Total journal blocks')" "hello 2048"
	assert_untouched 8 "exists.*-F" mkjfs --create 32M img
	assert_untouched 8 "cannot read the folder missing: No such" mkjfs -F --create 32M -d missing img
	mkdir vast && seq 900000 >vast/file
	assert_untouched 8 "vast does not fit 4 MiB" mkjfs -F --create 4M -d vast img
	assert_untouched 8 "not even the smallest journal" mkjfs -F --create 1M img
	SOURCE_DATE_EPOCH=1900000000 mkjfs -F --create 16M img
	sleep 1
	SOURCE_DATE_EPOCH=1900000000 mkjfs --create 16M 'other?'
	cmp img 'other?'
	assert_equal "$(echo img*)" img
}

@test "a filesystem too small for a journal of its own gets the smallest external one" {
	new_image 1M -t ext2
	run -0 mkjfs -j log img
	assert_output --partial "added an external journal"
	assert_consistent -j log img
}

@test "an external journal is made, resized, removed and used again" {
	new_image 64M -t ext4 -O ^has_journal
	run -0 mkjfs -j log -s 8 img
	assert_consistent -j log img
	for size in 16 2; do
		run -0 mkjfs -j log --resize $size img
		assert_equal "$(stat -c %s log)" $((size << 20))
		assert_consistent -j log img
	done
	mv img first
	new_image 64M -t ext2
	assert_untouched 8 "in use by a filesystem" mkjfs -j log img
	assert_untouched 8 "first exists" mkjfs -j first img
	run -0 mkjfs -j log --remove first
	assert_consistent first
	run -0 mkjfs -j log img
	assert_consistent -j log img
}

@test "an external journal's removal takes the orphan file along, wherever it is cut short" {
	new_image 16M -t ext4 -O orphan_file,quota
	edit 'feature -orphan_file'
	inode=$(debugfs -R stats img 2>/dev/null | sed -n 's/^Orphan file inode: *//p')
	mkjfs --remove img
	mkjfs -j log img
	edit 'feature orphan_file' "ssv orphan_file_inum $inode"
	assert_consistent -j log img
	cp img before && cp log log.before
	for ((flush = 1; flush < 30; flush++)); do
		cp before img && cp log.before log
		on_odd_disk DISK_FAULT="flush $flush EIO" mkjfs -j log --remove img && break
		[[ $(features) != *has_journal* ]] || { jfsck --no-fallback -j log img && mkjfs -j log --remove img; }
		assert_consistent img
	done
	assert [ "$flush" -gt 5 ]
	assert_consistent img
	refute_regex "$(features)" 'journal|orphan'
}

@test "no power cut leaves a part of a journal" {
	sample_tree
	while read -r type journal command; do
		new_image 16M -t "$type" -b 1024 -O "$journal" -d tree
		listing img >expected
		survives_power_cuts 16 "mkjfs $command {}" "jfsck --no-fallback {} && $INTACT"
	done <<-END
		ext2 ^has_journal -s 8
		ext4 ^has_journal -s 8
		ext3 has_journal --resize 12
		ext4 has_journal,orphan_file --remove
	END
}

@test "e2fsck alone also mends what a power cut leaves, and so does mkjfs" {
	sample_tree
	new_image 16M -t ext4 -O ^has_journal -d tree
	listing img >expected
	survives_power_cuts 12 'mkjfs {}' "{ e2fsck -p {}; [ \$? -le 1 ]; } && $INTACT"
	survives_power_cuts 12 'mkjfs {}' "mkjfs {} && $INTACT && debugfs -R stats {} | grep has_journal"
}

@test "Linux mounts what mkjfs made and crashes on it, and jfsck recovers it" {
	need_linux
	new_image 32M -r 0 && mkjfs img && mv img a
	new_image 32M -t ext2 -b 4096 && mkjfs img && mkjfs --resize 8 img && mv img b
	new_image 64M -t ext4 -b 1024 -O ^has_journal,bigalloc -C 8192 && mkjfs img && mv img c
	new_image 64M -t ext4 -O ^has_journal && mkjfs --fast-commit img && mv img d
	new_image 32M -t ext4 -O ^has_journal && mkjfs -j log img && mv img e
	# shellcheck disable=SC2016 # for the guest
	each='for n in a b c d e; do mkdir /$n; mount -t ext4 $([ $n = e ] && echo -o journal_path=/dev/ubdf) /dev/ubd$n /$n;'
	in-linux --add churn "$each (cd /\$n; churn 5 100 10 2); done" a b c d e log
	mkdir linux
	cp --sparse=always a b c d e log linux/
	in-linux "$each umount /\$n; done" linux/{a,b,c,d,e,log}
	for image in a b c d e; do
		journal=()
		[[ $image == e ]] && journal=(-j log)
		run -0 jfsck --no-fallback --json "${journal[@]}" $image
		assert_json '.[0] | .transactions > 0 and .orphans_deleted == 2'
		assert_consistent "${journal[@]}" $image
		assert_files $image <(listing linux/$image)
	done
}
