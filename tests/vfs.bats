# The file layer by inode number: against Linux, under power cuts, and with names and files that are special.
# shellcheck disable=SC2154 # bats sets stderr
load helpers

need_uml() {
	command -v linux.uml >/dev/null || skip "User-Mode Linux is not installed"
}

@test "random sequences of all operations give what Linux gives" {
	need_uml
	TMPDIR=$PWD run -0 differential --rounds 8 --legs 1 --calls 400 --burst 450
	assert_output --partial "8 of 8 rounds are clean"
}

@test "the same at length, and with an index of three levels" {
	[[ ${DIFFERENTIAL_ROUNDS-} ]] || skip "set DIFFERENTIAL_ROUNDS; with GUEST_KERNEL it includes casefold"
	need_uml
	TMPDIR=$PWD run -0 differential --rounds "$DIFFERENTIAL_ROUNDS" --seed "${SEED:-100}" --legs 3
	TMPDIR=$PWD run -0 differential --rounds 1 --legs 1 --calls 200 --layouts large_dir --block 1024 --burst 64000
}

@test "a twin notices a transcript that is not its own" {
	new_image 8M -t ext4
	cp img other
	vfs-twin img mode=ordered calls=100 >calls
	sed -i '50s/$/0/' calls
	run -1 vfs-twin other mode=ordered calls=100 follow=calls
	assert_line "line 50 differs"
}

# cut_sequence MODE [SETTING...]: records a sequence on a copy of ./img, into ./trace.
cut_sequence() {
	rm -f trace
	cp img after
	vfs-twin after mode="$1" seed=3 calls=500 longest=100000 trace=trace "${@:2}" >calls
	for call in 'fallocate .* mode [01] ' 'fallocate .* mode 3 ' 'fallocate .* mode 2[01] ' 'rename .* flags 2:' "unlink 'last'"; do
		grep -aq "^0 0 $call" calls || fail "the sequence has no $call"
	done
}

@test "a power cut leaves the files as after some operation, and no earlier than the last fsync" {
	for layout in '' '-O bigalloc,quota -C 4096'; do
		# shellcheck disable=SC2086 # several words
		junk_image 12M -t ext4 -b 1024 -N 256 -J size=2 $layout
		# Ordered mode overwrites in place, and writeback mode promises nothing about data.
		for run in journal optimistic 'ordered only_holes=1' 'writeback bare=1'; do
			read -r mode setting <<<"$run"
			cut_sequence "$mode" states=states ${setting:+"$setting"}
			run -0 jdebug img crash-test trace --seed 1 --states "${CUT_STATES:-30}" --check "vfs-twin {} states=states $setting"
		done
	done
	run -4 jdebug img crash-test trace --seed 1 --states 30 --drop-flush all --no-save --check 'vfs-twin {} states=states bare=1'
}

@test "a power cut between the steps of any operation leaves a consistent filesystem" {
	junk_image 12M -t ext4 -b 1024 -N 1024 -J size=1 -O quota
	for mode in ordered journal writeback optimistic; do
		cut_sequence $mode squeeze=1 burst=100
		run -0 jdebug img crash-test trace --seed 1 --states "${CUT_STATES:-30}"
	done
}

@test "an extent tree with bigalloc and quota shrinks to its root" {
	for cluster in {0..9}; do
		poke sparse $((cluster * 8192)) x
	done
	new_image 8M -t ext4 -b 1024 -O bigalloc,quota -C 4096
	change -- 'put sparse /file'
	debugfs -R 'stat file' img | grep -q ETB0
	change -- 'truncate /file 1'
	assert_consistent img
}

@test "an inline file is shortened on a full disk" {
	mkdir tree
	seq 30 >tree/small
	new_image 4M -t ext4 -b 1024 -O inline_data -d tree
	head -c "$(field 'Free blocks')K" /dev/zero | tr '\0' . >filler
	change -- 'put filler /filler'
	assert_equal "$(field 'Free blocks')" 0
	change -- 'truncate /small 70'
	assert_equal "$(jdebug img cat /small)" "$(head -c 70 tree/small)"
	assert_consistent img
}

# folded_image [MKE2FS_OPTION...]: ./img with the casefold directory /f.
folded_image() {
	echo x >x
	new_image 8M -t ext4 -b 1024 -O casefold "$@"
	edit 'mkdir f' 'sif f flags 0x40080000'
}

@test "a casefold directory finds a name in any case, hashed or not, and passes that on" {
	for features in dir_index ^dir_index; do
		folded_image -O $features
		{
			echo 'mkdir /f/Sub'
			printf 'put x /f/sub/Éclair-%0200d\n' {1..450}
			printf 'append x /f/SUB/éCLAIR-%0200d\n' {1..450}
			printf 'rm /f/sub/e\xcc\x81clair-%0200d\n' {2..450}
		} | jdebug -w img
		assert_consistent img
		assert_equal "$(jdebug img cat "/f/sUB/ÉCLAIR-$(printf %0200d 1)" | xargs)" "x x"
		assert_equal "$(debugfs -R 'ls -p f/Sub' img 2>/dev/null | grep -c '^/[1-9].*Éclair')" 1
		assert_untouched 8 exists jdebug -w img mkdir /f/SUB
		assert_untouched 8 'No such' jdebug -w img rm -r /F/sub
	done
}

@test "e2fsck accepts the index of a casefold directory" {
	folded_image
	printf 'put x /f/Straße-%0200d\n' {1..450} | jdebug -w img
	debugfs -R 'htree f' img | grep -q 'Indirect levels: 1'
	assert_consistent img
}

@test "a name that is not UTF-8 keeps its case, and strict mode refuses it" {
	folded_image
	for n in {1..20}; do
		printf 'put x /f/%s\xff%0200d\n' a "$n" A "$n"
	done | jdebug -w img
	assert_equal "$(jdebug img ls /f | grep -ac 0000)" 40
	change -- 'rm -r /f'
	assert_consistent img
	folded_image -E encoding_flags=strict
	assert_untouched 8 UTF-8 jdebug -w img put x $'/f/a\xff'
	assert_untouched 8 UTF-8 jdebug -w img rm $'/f/a\xff'
	change -- $'put x /a\xff' 'put x /f/é'
	assert_consistent img
}

change_around_protected_files() {
	change -- 'append x /plain' 'mkdir /d' 'mv /sealed /d' 'chmod 600 /d/sealed' 'chown 5:5 /d/sealed' 'ln /d/sealed /again' \
		'setxattr /again user.a b' 'rm /sealed2' 'mv /kept /d' 'chown 5:5 /d/kept' 'rm /moved' 'rmdir /empty' 'rm -r /secret'
}

@test "with verity and encryption, only the protected files are refused" {
	echo x >x
	unpack protected "$IMAGES/protected"
	for line in 'append x F' 'write x F 0' 'truncate F 0'; do
		assert_untouched 8 fs-verity jdebug -w -R "${line/F//sealed}" img
		assert_untouched 8 encrypted jdebug -w -R "${line/F//moved}" img
	done
	for line in 'put x /secret/new' 'mkdir /empty/new' 'mv /plain /secret' 'ln /plain /secret/new' 'rm /secret/link'; do
		assert_untouched 8 encrypted jdebug -w -R "$line" img
	done
	assert_untouched 8 'not empty' jdebug -w img rmdir /secret
	change_around_protected_files
	assert_consistent img
	assert_equal "$(jdebug img ls / | awk '{ print $NF }' | grep -v '^\.' | xargs)" "again d lost+found plain"
	jdebug img cat /again | cmp - <(seq 3000)
}

@test "Linux still verifies and decrypts the protected files that we moved" {
	[[ ${GUEST_KERNEL-} ]] || skip "User-Mode Linux has no verity: set GUEST_KERNEL, from tests/tools/fetch-kernel"
	echo x >x
	unpack protected "$IMAGES/protected"
	change_around_protected_files
	cc -O2 -static -o protect "$ROOT/tests/tools/protect.c"
	run -0 in-linux --add protect --add "$(find "$GUEST_KERNEL" -name cts.ko)" --add "$(find "$GUEST_KERNEL" -name xts.ko)" \
		'insmod /bin/cts.ko; insmod /bin/xts.ko; mount -t ext4 /dev/ubda /mnt; cd /mnt
		protect lock d/kept; cat d/kept/file; seq 3000 | cmp - again' img
	assert_output --partial kept
}
