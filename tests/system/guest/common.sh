# shellcheck shell=bash
# What the steps in the guest share. A step fails at its first command that fails.
set -Eeuo pipefail
[[ -e /etc/system-test-guest ]] || exit 99
trap 'echo "Failed at ${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND" >&2' ERR

# Generous, since emulation on a busy machine is slow.
patience_s=300
config=/etc/muse-edge

# headband classic | athena | drop | drop_in_discovery | eyes_open | eyes_closed
headband() { echo "@headband $1" >&3; }

# A line for the report.
note() { echo "@note $*" >&3; }

# The checkout's installer. Compiling every module would take minutes under emulation.
installer() {
    PIP_NO_INDEX=1 PIP_FIND_LINKS=/mnt/share/wheels PIP_COMPILE=0 \
        /mnt/share/checkout/deploy/install.sh "$@"
}

# `!` would not end the step.
fails() { if "$@"; then return 1; fi; }

# has PATTERN TEXT
has() { grep -qE -- "$1" <<<"$2" || { echo "No '$1' in: $2" >&2 && return 1; }; }

eventually() {
    local deadline_s=$((SECONDS + patience_s))
    until "$@"; do
        ((SECONDS < deadline_s))
        sleep 1
    done
}

# The broker and user that `expect` and `retained` use from now on: log_in USER [PASSWORD PORT]
log_in() { login=(-u "$1" -P "${2-$(<"$config/secrets/$1")}" -p "${3-1883}"); }

# expect TYPE [CONDITION]: wait for a message of the headband that meets jq's condition; print it.
expect() {
    local messages status=0
    exec {messages}< <(exec mosquitto_sub "${login[@]}" -t "muse/+/$1" -W $patience_s)
    jq -cen "first(inputs | select(${2-true})) // false" <&"$messages" || status=$?
    kill $! 2>/dev/null || true
    exec {messages}<&-
    ((status == 0)) || echo "No $1 with ${2-anything} came within $patience_s s." >&2
    return $status
}

# The topics that the broker retains and this user may read.
retained() { mosquitto_sub "${login[@]}" -t '#' --retained-only -F %t -W 5 2>/dev/null || (($? == 27)); }

# Both ways, so that only new signal that is rightly decoded can pass.
follows_the_eyes() {
    local label
    for label in eyes_closed eyes_open; do
        headband $label
        expect prediction ".label == \"$label\""
    done
}

agent_pid() { systemctl show --value -p MainPID muse-agent; }
reconnects() { expect status '.link == "streaming"' | jq .reconnects; }

# scan_qr_code INSTALLER_OUTPUT: open the link in it as a phone would, and keep the cookie.
scan_qr_code() {
    local link
    link=$(grep -oE 'http://\S+token=\S+' <<<"$1")
    page=${link%%\?*}
    eventually curl -fsSL -c /run/cookies -o /dev/null "$link"
}

# on_the_page PATH [CURL_OPTION...]
on_the_page() { curl -fsS -b /run/cookies "${@:2}" "$page$1"; }

# page_shows CONDITION: whether the page's first headband meets jq's condition.
page_shows() { on_the_page snapshot | jq -e ".headbands[0] | $1" >/dev/null; }

# set_setting TABLE LINE
set_setting() { sed -i -E "/^\[+$1\]/a $2" $config/settings.toml; }
