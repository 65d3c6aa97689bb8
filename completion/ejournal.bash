# shellcheck shell=bash
# Bash completion for mkjfs, jreplay, jfsck and jdebug. Options and commands come from --help.

_ejournal() {
	local word=$2 before=$3 choices='' earlier has_image='' has_command='' commands

	case $before in
	--mode) choices='ordered journal writeback optimistic' ;;
	-t | --type) choices='ext3 ext4' ;;
	--delay) choices='data commit any' ;;
	esac
	if [[ ! $choices && $word == -* ]]; then
		choices=$("$1" --help | sed -nE 's/^ {2,6}(-., )*(--[a-z-]+).*/\2/p')
	elif [[ ! $choices && ${1##*/} == jdebug && $before != @(-j|-f|--journal|--file|--record) ]]; then
		commands=$("$1" --help | sed -nE '/^The log:/,$s/^  ([a-z][a-z-]*) .*/\1/p')
		for earlier in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
			[[ $has_image && $'\n'$commands$'\n' == *$'\n'"$earlier"$'\n'* ]] && has_command=1
			[[ -e $earlier ]] && has_image=1
		done
		[[ $has_image && ! $has_command ]] && choices=$commands
	fi
	# With no choices, the shell completes file names.
	mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -o default -F _ejournal mkjfs jreplay jfsck jdebug
