# The disks of virtual machines, evidence, and the files that they name.
load helpers
load disks

setup() {
	cd "$BATS_TEST_TMPDIR" || return
	needs LIBNBD qemu-nbd qemu-img
}

# recovered NAME: ./crashed and ./expected, a disk before and after a recovery that volumes.bats checks.
recovered() {
	export SOURCE_DATE_EPOCH=1900000000
	unpack_disk "$1"
	cp img crashed
	jreplay -q img
	mv img expected
}

# convert FORMAT[,OPTION...] FROM TO
convert() {
	local options=()
	[[ $1 != *,* ]] || options=(-o "${1#*,}")
	qemu-img convert -f raw -O "${1%%,*}" "${options[@]}" "$2" "$3"
}

acquire() {
	ln "$1" source.dd
	ewfacquire -uq -c "$2" -S "$3" -t evidence source.dd >/dev/null
}

# With ALL_DISKS=1 each disk goes through each format; else they take turns.
@test "a disk in each format recovers to the bytes of the raw one" {
	turn=0
	for name in cloud server striped; do
		recovered $name
		index=0
		for format in vhdx qcow2 vmdk vpc,force_size=on vdi qcow2,compat=0.10,cluster_size=512 \
			vmdk,subformat=twoGbMaxExtentSparse vpc,subformat=fixed,force_size=on vmdk,subformat=monolithicFlat; do
			((index++ % 3 == turn)) || [[ ${ALL_DISKS-} ]] || continue
			rm -f img*
			convert "$format" crashed img
			run -0 jfsck --no-fallback img
			qemu-img compare -q -f raw -F "${format%%,*}" expected img
			[[ $format == vpc* ]] || qemu-img check -q img
		done
		turn=$((turn + 1))
	done
}

@test "a read-only format is refused for writing, and recovers into a sparse raw copy" {
	needs LIBEWF ewfacquire img2simg
	for name in ${ALL_DISKS:+cloud server} striped; do
		rm -f ./*
		recovered "$name"
		acquire crashed empty-block 1MiB
		split -d -a 3 -b 30000001 crashed piece.
		img2simg crashed android
		convert vmdk,subformat=streamOptimized crashed stream
		for image in evidence.E01 piece.000 android stream; do
			run -8 jfsck $image
			assert_output --regexp 'read-only; jreplay -o recovers a copy$'
			run -0 jreplay -o copy $image
			cmp expected copy
			assert [ "$(du -k copy | cut -f1)" -lt 16000 ]
			rm copy
		done
	done
}

@test "compressed clusters, overlays and internal snapshots keep what they had" {
	small_crash
	qemu-img convert -c -O qcow2 raw 'base,1'
	cp 'base,1' base.before
	mkdir sub && convert vmdk raw sub/parent.vmdk
	qemu-img create -q -f qcow2 -b 'base,1' -F qcow2 middle
	qemu-img create -q -f qcow2 -b middle -F qcow2 top
	qemu-img create -q -f vmdk -b sub/parent.vmdk -F vmdk child.vmdk
	convert qcow2,data_file=data raw apart
	qemu-img snapshot -c crashed top
	for image in top child.vmdk apart; do
		run -0 jfsck $image
		qemu-img check -q $image
		qemu-img convert $image result
		assert_equal "$(letters result)" ab..
	done
	cmp 'base,1' base.before
	qemu-img convert -l crashed top result
	cmp raw result
}

@test "all tools write through qemu-nbd, and zeroes do not make the image grow" {
	new_image 64M -t ext4 -O ^has_journal
	mv img raw
	seq 200000 >numbers
	for format in qcow2 vdi; do
		convert $format raw img
		size=$(stat -c %s img)
		mkjfs -q -s 16 img
		assert [ "$(stat -c %s img)" -le $((size + (3 << 20))) ]
		change -- 'put numbers /numbers' 'dsync' 'log' 'cat /numbers' | tail -n 200000 | cmp - numbers
		qemu-img convert img result
		assert_consistent result
		inside numbers result | cmp - numbers
	done
}

@test "the full check repairs a filesystem in a container, and its undo file fits the raw disk" {
	new_image 4M -t ext4
	edit 'sif <2> links_count 9'
	mv img raw
	convert qcow2 raw img
	assert_equal "$(digest img)" "$(jfsck -nf img &>/dev/null; digest img)"
	run -1 jfsck -fy -z undo img
	qemu-img convert img result
	assert_consistent result
	run -1 e2undo undo img
	run -0 e2undo undo result
	cmp raw result
}

@test "files that an image names are followed only in its own folder, or where that is allowed" {
	small_crash
	mkdir vm vm-outside && mv raw vm-outside/raw && cd vm
	before=$(digest ../vm-outside/raw)
	ln -s ../vm-outside/raw link
	ln -s ../vm-outside folder
	descriptor() { printf '# Disk DescriptorFile\nCID=1\nparentCID=ffffffff\ncreateType="monolithicFlat"\n%b\n' "$1" >img; }
	for name in ../vm-outside/raw "$PWD-outside/raw" link folder/raw; do
		qemu-img create -q -f qcow2 -u -b "$name" -F raw img 8M
		assert_untouched 8 "backing file .* lies outside.*--allow-backing" jfsck img
		assert_equal "$(letters_in img --allow-backing ../vm-outside)" ab..
		mv img middle && qemu-img create -q -f qcow2 -u -b middle -F qcow2 img 8M
		assert_untouched 8 "backing file .* lies outside" jdebug img info
		qemu-img create -q -f qcow2 -o data_file=data img 8M
		qemu-img amend -o "data_file=$name" img
		assert_untouched 8 "data file .* lies outside" jfsck img
		descriptor "RW 16384 FLAT \"$name\" 0"
		assert_untouched 8 "extent .* lies outside" jfsck img
	done
	descriptor ' \v RW\n16384 FLAT "link" 0'
	assert_untouched 8 "line that cannot be followed" jfsck img
	descriptor 'RDONLY 16384 FLAT "data" 0'
	assert_untouched 8 "line that cannot be followed" jfsck img
	mkfifo pipe
	for name in pipe 'json:{"driver":"null-co"}' missing; do
		qemu-img create -q -f qcow2 -u -b "$name" -F raw img 8M
		assert_untouched 8 "not a regular file|cannot find the backing file" jfsck img
	done
	qemu-img create -q -f qcow2 -u -b img -F qcow2 middle 8M
	qemu-img create -q -f qcow2 -u -b middle -F qcow2 img 8M
	assert_untouched 8 "loops" jfsck img
	assert_equal "$(digest ../vm-outside/raw)" "$before"
}

@test "a raw disk stays raw whatever its guest wrote into the first sector, and starts no child" {
	small_crash
	qemu-img create -q -f qcow2 -u -b other -F raw header 8M
	cp raw img
	dd if=header of=img bs=512 count=1 conv=notrunc status=none
	ASAN_OPTIONS=detect_leaks=0 strace -f -o calls -e trace=execve,openat jfsck img
	assert_equal "$(letters) $(grep -c 'execve\|libnbd\|libewf' calls)" 'ab.. 1'
	run -8 jfsck --format qcow2 img
	unpack_disk cloud
	dd if=header of=img bs=512 count=1 conv=notrunc status=none
	run -0 jfsck img
}

@test "a container that is truncated or damaged is refused" {
	small_crash
	head -c 1M /dev/urandom >>raw
	for format in qcow2 vmdk vdi vpc vhdx,block_size=1M; do
		convert $format raw whole
		for cut in 524288 40000; do
			cp whole img && truncate -s -$cut img
			assert_untouched 8 truncated jfsck img
		done
	done
	head -c 768K /dev/urandom | base64 -w0 >text
	for cut in 1 512 4096; do
		qemu-img convert -c -f raw -O qcow2 text img && truncate -s -$cut img
		assert_untouched 8 truncated jfsck img
	done
	convert vmdk,subformat=monolithicFlat raw img
	truncate -s -512 img-flat
	assert_untouched 8 truncated jfsck img
	convert qcow2 raw img
	poke img $((4 * 65536 + 8)) '\x80\0\0\0\0\1\0\0'
	assert_untouched 8 'damaged.*qemu-img check' jfsck img
	qemu-img convert -c -f raw -O qcow2 raw img
	poke img $((5 * 65536)) '\xff'
	assert_untouched 8 'cannot read img at byte' jfsck img
	convert vpc raw img
	poke img 63 '\4'
	assert_untouched 8 'differencing VHD' jdebug img info
}

@test "a bad chunk or a missing piece of evidence is an error, never wrong bytes" {
	needs LIBEWF ewfacquire img2simg
	small_crash
	acquire raw none 2MiB
	assert_equal "$(letters_in evidence.E01)" ab..
	mv evidence.E03 away
	run -8 jdebug evidence.E01 info
	assert_output --partial 'piece is missing'
	mv away evidence.E03
	poke evidence.E01 "$(grep -abo '\.\{1024\}' evidence.E01 | tail -n 1 | cut -d: -f1)" x
	run -8 jreplay -o copy evidence.E01
	assert_output --regexp 'E01 chunk .* is damaged'
	assert_equal "$(echo copy*)" 'copy*'
	split -d -a 3 -b 2M raw piece.
	truncate -s -512 piece.001
	run -8 jdebug piece.000 info
	assert_output --partial 'piece.001 is shorter'
	rm piece.001
	run -8 jdebug piece.000 info
	assert_output --partial 'piece.001 is missing'
	img2simg raw img && truncate -s -1 img
	assert_untouched 8 truncated jdebug img info
	cp raw backup.001 && cp raw backup.002
	run -0 jfsck backup.001
}

@test "a disk that QEMU holds is refused, and without qemu-nbd or libnbd the package is named" {
	small_crash
	convert qcow2 raw img
	PATH=$BUILD/jfsck run -8 "$BUILD/jfsck/jfsck" img
	assert_output --partial qemu-utils
	mkdir broken && touch broken/libnbd.so.0
	LD_LIBRARY_PATH=broken assert_untouched 8 'install the package libnbd0' jfsck img
	qemu-nbd -f qcow2 -k "$PWD/socket" --pid-file "$PWD/pid" img 3>&- &
	SERVERS+=($!)
	await test -s pid
	assert_untouched 8 'locked by QEMU' jfsck img
	assert_untouched 8 'locked by QEMU.*--force-share' jdebug img info
	assert_equal "$(letters_in img --force-share)" ab..
}

@test "when the host runs out of space, a second run finishes the recovery" {
	unpack plain-ext4-4k
	qemu-img convert -c -O qcow2 img vm
	# libblkid's sparse stand-in is not needed for a bare filesystem, so only the image meets the limit.
	run -8 bash -c "ulimit -f $(($(stat -c %s vm) / 1024 + 200)); jfsck vm"
	assert_output --regexp 'No space left on device$'
	run -0 jfsck --no-fallback vm
	run qemu-img check vm
	assert_regex "$status" '^[03]$'
	qemu-img convert vm img
	assert_files img "$IMAGES/plain-ext4-4k.files"
}

@test "qemu-nbd has a process group of its own, and dies with us; its death is an error" {
	small_crash
	convert qcow2 raw img
	mkfifo commands
	for victim in tool server; do
		jdebug -w img <commands >said 2>&1 3>&- &
		tool=$!
		exec {pipe}>commands
		printf 'mkdir /%s\ndsync\nls\n' $victim >&$pipe
		await grep -q $victim said
		read -r server < <(cat /proc/$tool/task/*/children) || true
		assert_equal "$(cut -d' ' -f5 "/proc/$server/stat")" "$server"
		kill -KILL "${!victim}"
		[[ $victim == tool ]] || printf 'mkdir /late\ndsync\n' >&$pipe
		[[ $victim == server ]] || await test ! -e "/proc/$server/fd/0"
		exec {pipe}>&-
		wait $tool && fail "status 0" || outcome=$?
		run -0 jfsck --no-fallback img
	done
	assert_equal "$outcome" 8
	grep -q 'server is gone' said
	assert_equal "$(jdebug img ls | xargs)" 'file lost+found server tool'
}
