# Orphans and fast commits: what a crash leaves besides the ordinary log.
load helpers

# like_linux MKE2FS_OPTIONS SCRIPT: crashes Linux after the script, then compares jfsck with Linux.
like_linux() {
	local options
	read -ra options <<<"$1"
	new_image 64M -t ext4 "${options[@]}"
	in-linux --add churn "mount -t ext4 -o commit=600 /dev/ubda /mnt; cd /mnt; $2" img
	cp --sparse=always img linux
	cp --sparse=always img crashed
	in-linux 'mount -t ext4 /dev/ubda /mnt; umount /mnt' linux
	run -0 jfsck --no-fallback --json img
	assert_consistent img
	assert_files img <(listing linux)
}

@test "every crash with orphans or fast commits is recovered without e2fsck" {
	for name in $(names 'orphan-*') $(names 'fast-*'); do
		recovers "$IMAGES" "$name" jfsck --no-fallback
	done
}

@test "the crashes of another corpus are recovered without e2fsck" {
	[[ ${CORPUS-} ]] || skip "CORPUS does not name a folder from tests/tools/make-corpus"
	for name in $(names '*' "$CORPUS"); do
		recovers "$CORPUS" "$name" jfsck --no-fallback
	done
}

@test "no power cut while orphans or fast commits are settled leaves a bad state" {
	for name in orphan-quota orphan-truncate-bigalloc fast-commit-short; do
		unpack $name
		cp "$IMAGES/$name.files" expected
		survives_power_cuts 14 'jfsck --no-fallback {}' "jfsck --no-fallback {} && $INTACT"
	done
}

@test "a truncated file keeps its attributes, and the rest of its last block is zero" {
	for options in '-t ext2' '-t ext3' '-t ext4 -O bigalloc -C 4096'; do
		read -ra options <<<"$options"
		new_image 16M -b 1024 "${options[@]}"
		seq 90000 >long
		edit 'write long long' "ea_set long user.a $(printf %0500d 0)" 'sif long size 5000' 'ssv last_orphan 12'
		run -0 jfsck --no-fallback img
		assert_consistent img
		assert_regex "$(listing img)" 'long -rw-r--r-- 5000 .* user.a \(500\)'
		edit 'sif long size 9000'
		cmp <(debugfs -R 'cat long' img 2>/dev/null) <(head -c 5000 long && head -c 4000 /dev/zero)
	done
}

@test "inline data is truncated too" {
	new_image 8M -t ext4 -O inline_data
	printf %0100d 7 >short
	edit 'write short short' 'sif short size 70' 'ssv last_orphan 12'
	run -0 jfsck --no-fallback img
	assert_consistent img
	assert_regex "$(debugfs -R 'stat short' img 2>/dev/null)" 'Size of inline data: 70'
}

@test "an orphan that spans more groups than a transaction holds is freed in steps" {
	new_image 400M -t ext4 -b 1024 -g 256 -J size=1 -O ^resize_inode -N 16
	free=$(field 'Free blocks')
	edit 'write /dev/null big' 'fallocate big 0 350000' 'sif big links_count 0' 'unlink big' 'ssv last_orphan 12'
	run -0 jfsck --no-fallback img
	assert_consistent img
	assert_equal "$(field 'Free blocks')" "$free"
	assert [ "$(journal_sequence)" -gt 5 ]
}

@test "so is one that is being truncated, beside a fast commit" {
	new_image 400M -t ext4 -b 1024 -g 256 -J size=1,fast_commit_size=16 -O ^resize_inode,fast_commit -N 16
	yes | head -c 330M >big
	edit 'write big big' 'sif big size 0' 'ssv last_orphan 12'
	rm big
	forge-log --fast symlink:13:big,create:13:link img
	run -0 jfsck --no-fallback --json img
	assert_json '.[0] | .fast_commits == 1 and .orphans_truncated == 1'
	assert_consistent img
}

@test "a damaged orphan list frees nothing, and leads to the full check" {
	while IFS=: read -r change reason; do
		with_dots
		edit 'sif file links_count 0' 'ssv last_orphan 12' "$change"
		assert_untouched 4 "$reason" jfsck --no-fallback img
	done <<-END
		sif file dtime @12:orphan twice
		sif file dtime @8:orphan 8 is not
		sif file block[5] 2:own metadata
		sif file block[5] 8000:is free already
		sif file block[5] 9000:outside the filesystem
	END
}

@test "orphans of every kind are freed as Linux frees them, with their quota" {
	need_linux
	# shellcheck disable=SC2016 # for the guest
	script='churn 1 40 10 5; mkdir gone; echo small >inline; seq 9000 >other; chown 1234:70000 other
		mkfifo fifo; ln other kept; (cd gone; exec 3<../inline 4<../other 5<>../fifo; sleep 99) &
		sleep 0.3; rmdir gone; rm inline other fifo kept; sync'
	like_linux '-O quota,project,inline_data,ea_inode,orphan_file' "$script"
	assert_json '.[0].orphans_deleted == 9'
	like_linux '-b 1024 -O quota,ea_inode,bigalloc -C 8192' "$script"
	assert_json '.[0].orphans_deleted == 9'
}

@test "fast commits with new directories and a full parent come out consistent" {
	need_linux
	# shellcheck disable=SC2016 # for the guest
	script='mkdir old gone; seq 5000 >old/cut; seq 99 >old/moved; seq 99 >old/replaced; sync; echo >first; sync first
		mkdir new new/deeper; rmdir gone
		for n in $(seq 80); do : >new/a-rather-long-name-$n; done
		truncate -s 1500 old/cut; mv old/moved old/replaced; ln old/cut new/deeper/again
		chown 4321:4321 old/cut; seq 3000 >last; sync last'
	for features in fast_commit fast_commit,quota,orphan_file; do
		new_image 64M -t ext4 -b 1024 -O $features -J size=4,fast_commit_size=256
		# Linux 6.1 cannot replay this, so the reference is the same work without a crash.
		cp --sparse=always img linux
		in-linux "mount -t ext4 /dev/ubda /mnt; cd /mnt; $script; cd /; umount /mnt" linux
		in-linux "mount -t ext4 -o commit=600 /dev/ubda /mnt; cd /mnt; $script" img
		run -0 jfsck --no-fallback --json img
		assert_json '.[0].fast_commits > 0'
		assert_consistent img
		assert_regex "$(listing img)" 'a-rather-long-name-80 .*deeper/again -rw-r--r-- 1500'
		assert_files img <(listing linux)
	done
}

@test "a fast-committed symlink gets its target, and an inode without a name is dropped" {
	# Linux 6.1 commits in full for a symlink, so these records are forged.
	with_dots -O fast_commit -J size=1,fast_commit_size=256
	forge-log --fast symlink:13:file,create:13:link,symlink:20:nameless img "$A=a"
	run -0 jfsck --no-fallback --json img
	assert_json '.[0].fast_commits == 1'
	assert_consistent img
	assert_regex "$(letters) $(listing img)" '^a... .*/link lrwxrwxrwx -> file'
}

@test "a fast-committed link to an O_TMPFILE is kept, though it comes before its inode" {
	with_dots -O fast_commit -J size=1,fast_commit_size=256
	cp img dotted
	while read -r before records; do
		cp dotted img
		[[ $before == orphan ]] && edit 'sif file links_count 0' 'unlink file' 'ssv last_orphan 12'
		[[ $before == free ]] && edit 'rm file'
		read -ra commits <<<"$records"
		forge-log "${commits[@]/#/--fast=}" img "$D=d"
		run -0 jdebug --json img timeline
		assert_json 'any(.event == "create" and .path == "/new")'
		cp img deleted
		run -0 jfsck --no-fallback img
		assert_consistent img
		cmp <(inside new) <(head -c 2000 dots)
		forge-log "${commits[@]/#/--fast=}" --fast unlink:12:new deleted "$D=d"
		jdebug -q deleted undelete /new back
		cmp back <(head -c 2000 dots)
		rm back
	done <<-END
		free link:12:new,range:12:0:2:$B,file:12:2000:1:7
		free range:12:0:2:$B,file:12:2000:0:7 link:12:new,file:12:2000:1:7
		orphan link:12:new,range:12:0:2:$B,file:12:2000:1:7
		orphan link:12:new,file:12:2000:1:0
	END
}

# replays_to FILES COMMIT...: forges the fast commits into ./img. FILES are paths with their sizes.
replays_to() {
	local commits=("${@:2}")
	forge-log "${commits[@]/#/--fast=}" img 7000=a
	run -0 jfsck --no-fallback img
	assert_consistent img
	assert_equal "$(listing img | grep -v lost+found | cut -d' ' -f1,3 | xargs)" "$1"
}

blocks_of() {
	debugfs -R "blocks $1" img 2>/dev/null | xargs
}

@test "an inode's reuse in a fast commit removes the names that it had; a new generation alone does not" {
	for old in 'mkdir d/old' 'write dots d/old;ln d/old other;sif other links_count 2'; do
		with_dots -O fast_commit -J size=1,fast_commit_size=256
		IFS=';' read -ra old <<<"$old"
		edit 'mkdir d' "${old[@]}" 'sif file crtime @0' 'sif <14> crtime @0'
		replays_to "/d - /file 4096 /new 0" file:14:0:1:7,create:14:new,file:12:4096:1:7
	done
	for commits in link:12:new,range:12:3:1:7001,file:12:4096:1:7 \
		'file:12:0:1:7 file:12:4096:1:7,range:12:3:1:7001,create:12:new'; do
		with_dots -O fast_commit -J size=1,fast_commit_size=256
		read -ra commits <<<"$commits"
		replays_to "/new 4096" "${commits[@]}"
		assert_equal "$(blocks_of new)" 7001
	done
}

@test "the links of a file that came and went concern neither its inode's next owner nor bring it back" {
	with_dots -O fast_commit -J size=1,fast_commit_size=256
	replays_to "/d -" link:13:b,unlink:13:a,link:13:c,unlink:13:b,unlink:13:c,directory:13,create:13:d \
		unlink:12:file,link:12:c,unlink:12:b,file:12:4096:1:0
}

@test "a truncation that a fast commit overtook leaves no blocks past the end, and none to come back" {
	with_dots -O fast_commit -J size=1,fast_commit_size=256
	cp img dotted
	replays_to "/file 1024" "range:12:3:1:$D,file:12:1024:1:0"
	assert_equal "$(blocks_of file)" "$A"
	cp dotted img
	replays_to "/file 4096" file:12:0:1:0 range:12:3:1:7001,file:12:4096:1:0
	assert_equal "$(blocks_of file)" 7001
}

@test "a block goes to the last file that a fast commit gives it to, and never from a bystander" {
	for holder in truncated orphan bystander; do
		with_dots -O fast_commit -J size=1,fast_commit_size=256
		commits=(--fast "file:13:1024:1:7,range:13:0:1:$C,create:13:new")
		[[ $holder == truncated ]] && commits=(--fast file:12:4096:1:0 "${commits[@]}")
		[[ $holder == orphan ]] && edit 'sif file links_count 0' 'unlink file' 'ssv last_orphan 12'
		forge-log "${commits[@]}" img "$C=c"
		if [[ $holder == bystander ]]; then
			assert_untouched 4 "block $C is in use already" jfsck --no-fallback img
			continue
		fi
		run -0 jfsck --no-fallback img
		assert_consistent img
		assert_equal "$(inside new | tr -s c)" c
		[[ $holder == orphan ]] || assert_equal "$(blocks_of file)" "$A $B $D"
	done
}

@test "with bigalloc, a fast-committed range takes its whole cluster along" {
	with_dots -O fast_commit,bigalloc -C 4096 -J size=1,fast_commit_size=256
	forge-log --fast range:12:1:1:7001,file:12:4096:1:0 img 7001=n
	run -0 jfsck --no-fallback img
	assert_consistent img
	assert_equal "$(blocks_of file)" 7001
}

@test "a fast-committed file that counts too few blocks is counted anew, as in Linux" {
	with_dots -O fast_commit -J size=1,fast_commit_size=256
	edit 'sif file blocks 6'
	forge-log --fast file:12:4096:1:0 img "$A=a"
	run -0 jfsck --no-fallback img
	assert_consistent img
}

@test "fast commits are not applied to inodes whose size the log has changed" {
	with_dots -O fast_commit,^metadata_csum -J size=1,fast_commit_size=256
	dd if=img of=super bs=1K skip=1 count=1 status=none
	printf '\200\0' | dd of=super bs=1 seek=88 conv=notrunc status=none
	forge-log --fast file:41:0:1:7,create:41:new img 1=@super
	for command in 'jfsck --no-fallback img' 'jreplay img' 'jdebug img timeline'; do
		read -ra command <<<"$command"
		assert_untouched 4 "changed its inode size" "${command[@]}"
	done
}

@test "a torn fast commit costs neither the earlier ones nor the ordinary log" {
	unpack fast-commit-short
	cp img crashed
	mapfile -t starts < <(jdebug img show "$(jdebug --json img log | jq -s '.[-1].tid')" | grep -oP 'fast commit \d+, at \K\d+')
	for torn in 0 2; do
		cp crashed img
		poke img $(($(journal_offset "${starts[torn]}") + 30)) 'junk'
		run -0 jfsck --no-fallback --json img
		assert_json ".[0] | .transactions == 5 and .fast_commits == $torn"
		assert_consistent img
	done
}

@test "once a recovery has begun to write home, e2fsck can finish it, and e2undo -f undo it" {
	unpack fast-commit-short
	cp img crashed
	on_odd_disk jreplay -q img
	for ((flush = $(cut -d' ' -f3 counts) - 2; flush <= $(cut -d' ' -f3 counts); flush++)); do
		cp crashed img
		run -8 env LD_PRELOAD="$BUILD/tests/tools/odd-disk.so" DISK_FAULT="flush $flush EIO" jreplay img
		e2fsck -p img >/dev/null
		assert_files img "$IMAGES/fast-commit-short.files"
	done
	cp crashed img
	ASAN_OPTIONS=detect_leaks=0 run -137 strace -o /dev/null -P "$PWD/img" -e inject=fdatasync:when=7:signal=KILL jreplay -z undo img
	run e2undo -f undo img
	cmp -i 2048 img crashed
}

@test "fast commits that cannot be replayed are given up only when asked" {
	unpack fast-commit-short
	run -0 jdebug --json img show "$(jdebug --json img log | jq -s '.[-1].tid')"
	parent=$(jq '[.fast_records[].parent | values][0]' <<<"$output")
	# All but the fast commits go home, and then a directory that they need is spoilt.
	run -8 on_odd_disk DISK_FAULT="flush 3 EIO" jreplay img
	poke img $(($(debugfs -c -R "bmap <$parent> 0" img 2>/dev/null) * 4096 + 30)) junk
	assert_untouched 4 "fast commits cannot be replayed" jfsck img
	run -1 jfsck -y img
	assert_consistent img
}
