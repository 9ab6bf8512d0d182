#!/bin/bash
# Installs, upgrades or removes the agent on 64-bit Raspberry Pi OS or Debian.
set -euo pipefail
umask 022

usage() {
    cat <<'END'
Usage: sudo deploy/install.sh [OPTIONS]

Installs this checkout as a systemd service. Run it again to upgrade: settings,
models and recordings are kept, and a failed upgrade leaves the old version running.

  --broker URL          Use this broker: HOST, HOST:PORT, or mqtts://HOST for TLS.
                        It is tried first, and stored only if it lets the agent in.
  --username NAME       Log in to it as this user. The password is asked for.
  --password-file FILE  Read the password from FILE instead; - is standard input.
  --ca-file FILE        The authority that signed that broker's certificate.
  --mosquitto           Or set up a Mosquitto broker on this machine, with passwords.
  --web-lan             Serve the live page to the home network, and print its QR code.
  --control             Allow the wearer's set-up and the switches through your own broker.
                        With --mosquitto they are allowed anyway.
  --uninstall           Remove the program and its services. Keep settings and data.
  --purge               Also remove settings, passwords, users and all stored data,
                        and clear the headbands from the broker.
  --root DIR            Work under DIR instead of /, and install no Debian package.
END
}

say() { echo "$*" >&2; }
fail() {
    say "Error: $*"
    exit 1
}

action=install_or_upgrade purge=false with_mosquitto=false web_lan=false with_control=false root=
declare -A broker=([url]='' [username]='' [password-file]='' [ca-file]='' [password]='')
while (($#)); do
    case $1 in
    --broker=* | --username=* | --password-file=* | --ca-file=*)
        set -- "${1%%=*}" "${1#*=}" "${@:2}"
        continue
        ;;
    --broker | --username | --password-file | --ca-file)
        [[ ${2-} && $2 != --* ]] || fail "$1 needs a value. See --help."
        key=${1#--}
        broker[${key/broker/url}]=$2
        shift
        ;;
    --password | --password=*)
        fail "other users can read a command line. Leave out --password to be asked, or use --password-file."
        ;;
    --web-lan) web_lan=true ;;
    --control) with_control=true ;;
    --mosquitto) with_mosquitto=true ;;
    --uninstall) action=uninstall ;;
    --purge) action=uninstall purge=true ;;
    --root)
        [[ -d ${2-} ]] || fail "--root needs a directory that exists."
        root=$(realpath -- "$2")
        root=${root%/}
        shift
        ;;
    -h | --help)
        usage
        exit
        ;;
    *) fail "there is no option '$1'. See --help." ;;
    esac
    shift
done

checkout=$(realpath -- "$(dirname -- "${BASH_SOURCE[0]}")/..")
program=$root/opt/muse-edge
config=$root/etc/muse-edge
state=$root/var/lib/muse-edge
web_state=$root/var/lib/muse-web
unit_dir=$root/etc/systemd/system
command_link=$root/usr/local/bin/muse-agent
broker_config=$root/etc/mosquitto/conf.d/muse-edge.conf
broker_acl=$root/etc/mosquitto/muse-edge.acl
broker_passwords=$root/etc/mosquitto/muse-edge.passwd
# The access list as we shipped it, by which an upgrade tells the owner's changes from ours.
shipped_acl=$broker_acl.shipped
broker_came_first='# Mosquitto was in use before muse-edge, so --purge leaves it running.'
units=(muse-agent.service muse-web.service)
release='' previous='' keep_build=false mosquitto_was_enabled=false

systemd_runs() { [[ -d $root/run/systemd/system ]]; }
unit_files() { systemctl --quiet ${root:+"--root=$root"} "$@"; }
configure() { "$release/bin/python" -I "$checkout/deploy/configure.py" "$@"; }

check_machine() {
    local machine
    machine=$(uname -m)
    local fix="onnxruntime has no 32-bit build. Install the 64-bit Raspberry Pi OS."
    case $machine in
    aarch64 | x86_64) ;;
    arm* | i?86) fail "this system is 32-bit ($machine), and $fix" ;;
    *) fail "onnxruntime has no build for $machine. Use an aarch64 or x86_64 machine." ;;
    esac
    # The 32-bit Raspberry Pi OS boots a 64-bit kernel on a Pi 4 or 5.
    [[ $(getconf LONG_BIT) == 64 ]] || fail "the kernel is 64-bit but the programs are 32-bit, and $fix"
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "Python 3.11 or later is needed. Use Raspberry Pi OS Bookworm or later."
}

check_broker_is_ours() {
    local other
    for other in "$root/etc/mosquitto/mosquitto.conf" "$root"/etc/mosquitto/conf.d/*.conf; do
        [[ $other != "$broker_config" ]] || continue
        grep -qsE '^\s*(listener|port|password_file|acl_file|allow_anonymous)\s' "$other" || continue
        fail "$other already sets up Mosquitto, and ours could lock its clients out." \
            "Use --broker localhost, with a login for that broker, in place of --mosquitto."
    done
    if unit_files is-enabled mosquitto.service 2>/dev/null; then mosquitto_was_enabled=true; fi
}

# Before the slow part, so that nobody waits minutes to be asked or refused.
# No message quotes a value: people put the password where its file's name belongs.
read_broker_options() {
    local file=${broker[password-file]} typed
    if [[ ! ${broker[url]} ]]; then
        [[ ! ${broker[username]}$file${broker[ca-file]} ]] || fail "a login needs --broker. Add it."
        return
    fi
    ! $with_mosquitto || fail "--broker and --mosquitto each choose the broker. Give one of them."
    [[ ${broker[url]} != *@* ]] || fail "--broker holds a login. Take it out, and use --username."
    if [[ ${broker[ca-file]} ]]; then
        [[ -f ${broker[ca-file]} ]] || fail "the --ca-file cannot be read. Check its path."
        [[ ${broker[url]} == mqtts://* ]] || fail "--ca-file is for TLS. Start --broker with mqtts://."
    fi
    if [[ ! ${broker[username]} ]]; then
        [[ ! $file ]] || fail "--password-file needs --username. Add it."
        return
    fi
    # In base64, since a variable cannot hold every byte of a file that Windows saved.
    if [[ $file ]]; then
        broker[password]=$(head -c 8192 -- "$file" 2>/dev/null | base64) ||
            fail "the --password-file cannot be read. Check its path."
    elif [[ -t 0 ]]; then
        IFS= read -rsp "Password of ${broker[username]} on ${broker[url]}: " typed || true
        say
        broker[password]=$(printf %s "$typed" | base64)
    else
        fail "there is no terminal on which to ask for the password. Give --password-file."
    fi
    [[ ${broker[password]} ]] || fail "the password is empty. Run this again, and give it."
}

install_packages() {
    local package wanted=(python3-venv bluez) missing=()
    if $with_mosquitto; then wanted+=(mosquitto); fi
    for package in "${wanted[@]}"; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "Installing Debian packages: ${missing[*]}"
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq install "${missing[@]}" >&2
}

fingerprint() (
    cd "$checkout"
    {
        python3 -VV
        find agent training systemd pyproject.toml deploy/constraints.txt -type f ! -name '*.pyc' -print0 |
            LC_ALL=C sort -z | xargs -0 sha256sum
    } | sha256sum
)

# Each release has a directory of its own, so the running one is never written to.
build_release() {
    local built sources
    sources=$(fingerprint)
    # A run that only changes an option need not build the same program again.
    for built in "$program"/release-*; do
        if grep -qsxF "$sources" "$built/fingerprint" && "$built/bin/muse-agent" --version &>/dev/null; then
            release=$built
            return
        fi
    done
    say "Installing the pinned packages. On a Pi this takes a few minutes."
    release=$(mktemp -d "$program/release-XXXXXX")
    chmod 755 "$release"
    python3 -m venv "$release"
    "$release/bin/pip" install --quiet --disable-pip-version-check --only-binary :all: \
        --constraint "$checkout/deploy/constraints.txt" "${checkout}[lsl,osc]" >&2
    cp -r "$checkout/systemd" "$release/"
    sync -f "$release"
    echo "$sources" >"$release/fingerprint"
}

id_in() { awk -F: -v name="$2" '$1 == name { print $3 }' "$root/etc/$1"; }

# give GROUP PATH [OWNER]: readable by that group and the owner, by default root, alone.
give() {
    local group owner
    group=$(id_in group "$1") owner=$(id_in passwd "${3-root}")
    chmod 640 "$2"
    if ((EUID == 0)) && [[ $group ]]; then chown "${owner:-0}:$group" "$2"; fi
}

make_secret() {
    [[ -s $1 ]] || (umask 077 && python3 -c 'import secrets; print(secrets.token_urlsafe(18))' >"$1")
}

write_config() {
    mkdir -p "$config/secrets"
    systemd-sysusers ${root:+"--root=$root"} - <"$checkout/systemd/muse-edge.sysusers"
    if [[ ! -e $config/settings.toml ]]; then
        cp "$checkout/deploy/settings.example.toml" "$config/settings.toml"
        give muse-edge "$config/settings.toml"
    fi
    if [[ ! -e $config/web.env ]]; then
        cat >"$config/web.env" <<END
# Options of 'muse-agent web'. "install.sh --web-lan" opens the page to the home network.
MUSE_WEB_OPTIONS=""
END
    fi
    make_secret "$config/secrets/web-token"
    give muse-web "$config/secrets/web-token"
}

use_broker() {
    # printf is built into bash, so the password is in no process's arguments.
    if ! printf %s "${broker[password]}" | base64 -d |
        configure broker "$config" "${broker[url]}" "${broker[username]}" "${broker[ca-file]}"; then
        keep_build=true
        return 1
    fi
    if [[ ${broker[ca-file]} ]]; then chmod 644 "$config/broker-ca.crt"; fi
    [[ ${broker[username]} ]] || return 0
    give muse-edge "$config/secrets/broker"
    give muse-web "$config/secrets/broker-web"
}

reload_mosquitto() {
    if systemd_runs && systemctl --quiet is-active mosquitto.service; then
        systemctl reload mosquitto.service
    fi
}

# A broker drops a topic that its access list lacks, so the list must grow with the agent.
upgrade_acl() {
    local old=$shipped_acl
    [[ -e $old ]] || old=$checkout/deploy/mosquitto-0.1.0.acl
    configure acl "$broker_acl" "$old" "$checkout/deploy/mosquitto.acl"
    cp "$checkout/deploy/mosquitto.acl" "$shipped_acl"
    reload_mosquitto
}

# Lines for Mosquitto's password file. They are hashed in a file, so that no password is ever on a
# command line.
hashed_passwords() (
    umask 077
    local user draft=$broker_passwords.draft
    for user in "$@"; do echo "$user:$(<"$config/secrets/$user")"; done >"$draft"
    mosquitto_passwd -U "$draft" >&2
    cat "$draft"
    rm "$draft"
)

set_up_mosquitto() {
    local user secrets=$config/secrets
    local users=(muse-agent muse-trainer muse-viewer muse-control homeassistant)
    for user in "${users[@]}"; do make_secret "$secrets/$user"; done
    give muse-edge "$secrets/muse-agent"
    give muse-web "$secrets/muse-viewer"

    mkdir -p "$(dirname "$broker_config")"
    if [[ ! -e $broker_passwords ]]; then
        (umask 077 && hashed_passwords "${users[@]}" >"$broker_passwords.new")
        mv "$broker_passwords.new" "$broker_passwords"
    fi
    [[ -e $broker_acl ]] || tee "$broker_acl" <"$checkout/deploy/mosquitto.acl" >"$shipped_acl"
    # Newer versions of Mosquitto want to own these.
    give mosquitto "$broker_passwords" mosquitto
    give mosquitto "$broker_acl" mosquitto
    [[ -e $broker_config ]] || cat >"$broker_config" <<END
listener 1883
allow_anonymous false
password_file $broker_passwords
acl_file $broker_acl
max_packet_size 1048576
$(if $mosquitto_was_enabled; then echo "$broker_came_first"; fi)
END

    local settings=$config/settings.toml
    if grep -qE '^\s*(username|password_file)\s*=' "$settings"; then
        say "Keeping the login in $settings."
    else
        grep -qE '^\s*\[mqtt\]' "$settings" || printf '\n[mqtt]\n' >>"$settings"
        sed -i "/^\s*\[mqtt\]/a username = \"muse-agent\"\npassword_file = \"$secrets/muse-agent\"" "$settings"
    fi
    grep -qE '^(MUSE_USERNAME=|MUSE_WEB_OPTIONS=.*--username)' "$config/web.env" ||
        printf '\nMUSE_USERNAME=muse-viewer\nMUSE_PASSWORD_FILE="%s"\n' "$secrets/muse-viewer" >>"$config/web.env"
    # An earlier --purge has switched it off.
    unit_files is-enabled mosquitto.service 2>/dev/null || [[ $root ]] || unit_files enable mosquitto.service
    if systemd_runs; then systemctl restart mosquitto.service; fi
    say "Mosquitto listens on port 1883. Each user's password is in $secrets/."
}

# Our broker may have been set up by a release that did not have this user.
add_control_user() {
    make_secret "$config/secrets/muse-control"
    give muse-web "$config/secrets/muse-control"
    if grep -q '^muse-control:' "$broker_passwords"; then return; fi
    # The owner's editor may have left the last line without its end.
    [[ ! $(tail -c 1 "$broker_passwords") ]] || echo >>"$broker_passwords"
    hashed_passwords muse-control >>"$broker_passwords"
    reload_mosquitto
}

# This must follow the activation, since an older release would refuse to start with the setting.
set_up_control() {
    if ! $with_control; then
        [[ -e $broker_acl ]] || return 0
        configure wants-control "$config" "$broker_acl" "$checkout/deploy/mosquitto.acl" || return 0
    fi
    if [[ -e $broker_passwords ]]; then add_control_user; fi
    configure control "$config" || return 0
    if systemd_runs; then systemctl try-restart muse-agent.service muse-web.service; fi
    say "Control is on: the page and Home Assistant can use the switches and run the wearer's set-up."
    say "To turn it off, set control = false in $config/settings.toml."
}

open_web_to_lan() {
    configure lan "$config"
    unit_files enable muse-web.service
    if systemd_runs; then systemctl restart muse-web.service; fi
    grep -q '^[^#]*--control' "$config/web.env" ||
        say "The page is read-only. For the wearer's set-up and the switches, run this again with --control."
}

# Raspberry Pi OS Lite often starts with Bluetooth blocked. systemd keeps the change over a reboot.
unblock_bluetooth() {
    local switch blocked=()
    for switch in "$root"/sys/class/rfkill/*; do
        grep -qsx bluetooth "$switch/type" || continue
        grep -qx 0 "$switch/hard" || continue
        # Blocking the built-in adapter is a usual way to make room for a USB one.
        grep -qx 1 "$switch/soft" || return 0
        blocked+=("$switch")
    done
    for switch in "${blocked[@]}"; do
        say "Unblocking Bluetooth ($(<"$switch/name"))."
        echo 0 >"$switch/soft" || true
    done
}

# Not an error, since the agent waits for an adapter and takes it when it comes.
check_bluetooth() {
    local findings
    # BlueZ needs a moment to power an adapter that was just unblocked.
    for _ in 1 2 3; do
        findings=$("$release/bin/muse-agent" doctor --config "$config/settings.toml" adapter rfkill) && return
        sleep 1
    done
    grep ^FAIL <<<"$findings" >&2 || true
    return 1
}

# Point the command and the units at a release, and restart what was running or should be.
activate() {
    local unit
    ln -sfn "$(basename "$1")" "$program/next"
    mv -T "$program/next" "$program/current"
    mkdir -p "$unit_dir" "$(dirname "$command_link")"
    ln -sfn "$program/current/bin/muse-agent" "$command_link"
    for unit in "${units[@]}"; do cp "$1/systemd/$unit" "$unit_dir/"; done
    [[ $previous ]] || unit_files enable muse-agent.service
    sync -f "$program"
    systemd_runs || return 0
    systemctl daemon-reload
    # Type=notify: this returns once the agent has loaded its settings and model, or has failed.
    if unit_files is-enabled muse-agent.service; then
        systemctl restart muse-agent.service
    else
        systemctl try-restart muse-agent.service
    fi
    systemctl try-restart muse-web.service || say "The live page failed: see 'journalctl -u muse-web'."
}

undo() {
    set +e
    local current=$program/current
    if $keep_build; then
        fail "the broker was not stored, for the reason above. Mend that, and run this again."
    elif [[ $release -ef $previous ]]; then
        fail "the change failed, for the reason above. See also 'journalctl -u muse-agent'."
    elif [[ $previous ]]; then
        [[ $current -ef $previous ]] || activate "$previous"
        rm -rf -- "$release"
        fail "the upgrade failed, for the reason above. The old version stays in place."
    fi
    [[ $current -ef $release ]] && fail "the agent did not start. See 'journalctl -u muse-agent'."
    rm -rf -- "$release"
    fail "the installation failed, for the reason above. Mend that, and run this again."
}

install_or_upgrade() {
    read_broker_options
    if $with_mosquitto; then check_broker_is_ours; fi
    [[ $root ]] || install_packages
    mkdir -p "$program"
    exec 9<"$program"
    flock -n 9 || fail "another installation is running. Wait for it to end."
    if [[ -d $program/current ]]; then previous=$(realpath "$program/current"); fi

    trap undo EXIT
    build_release
    write_config
    STATE_DIRECTORY=$state "$release/bin/muse-agent" doctor --config "$config/settings.toml" \
        onnxruntime settings model >&2
    if [[ -e $broker_acl ]]; then upgrade_acl; fi
    if [[ ${broker[url]} ]]; then use_broker; fi
    if $with_mosquitto; then set_up_mosquitto; fi
    if systemd_runs; then unblock_bluetooth; fi
    activate "$release"
    trap - EXIT
    set_up_control

    find "$program" -maxdepth 1 -name 'release-*' ! -samefile "$release" -exec rm -rf {} +
    echo "Installed $("$release/bin/muse-agent" --version). Settings: $config/settings.toml"
    if [[ ! $root ]] && systemd_runs && ! check_bluetooth; then
        echo "No headband can connect until that is mended. Then run: sudo -u muse-edge muse-agent doctor"
    else
        echo "Switch the headband on, and check everything with: sudo -u muse-edge muse-agent doctor"
    fi
    if $web_lan; then open_web_to_lan; fi
}

# Retained messages would keep a dead device in Home Assistant for good.
forget_headbands() {
    local own_broker=()
    # Under --root, "localhost" and the host's name would mean another machine's headband.
    [[ -e $config/settings.toml && ! $root ]] || return 0
    if [[ -e $broker_config ]]; then
        own_broker=(--username=muse-agent "--password-file=$config/secrets/muse-agent")
    fi
    release=$program/current
    [[ -d $release ]] && configure forget "$config/settings.toml" "${own_broker[@]}" && return
    say "Warning: the headbands may stay on the broker. 'muse-agent forget' clears them from any machine."
}

# Without our configuration, Mosquitto would let any local user in with no password.
remove_mosquitto() {
    if grep -qxF "$broker_came_first" "$broker_config"; then
        rm -f -- "$broker_config"
        if systemd_runs; then systemctl try-restart mosquitto.service; fi
    else
        if systemd_runs; then systemctl stop mosquitto.service || true; fi
        unit_files disable mosquitto.service 2>/dev/null || true
        say "Mosquitto is stopped and disabled. 'sudo apt purge mosquitto' removes it."
    fi
    rm -f -- "$broker_config" "$broker_acl" "$shipped_acl" "$broker_passwords"
}

uninstall() {
    local unit user
    for unit in "${units[@]}"; do
        [[ -e $unit_dir/$unit ]] || continue
        if systemd_runs; then systemctl stop "$unit"; fi
        unit_files disable "$unit"
        rm "$unit_dir/$unit"
    done
    if systemd_runs; then systemctl daemon-reload; fi
    if $purge; then forget_headbands; fi
    rm -rf -- "$program" "$command_link"
    if ! $purge; then
        echo "Uninstalled. $config, $state and $web_state are kept; --purge removes them."
        return
    fi
    if [[ -e $broker_config ]]; then remove_mosquitto; fi
    rm -rf -- "$config" "$state" "$web_state"
    for user in muse-edge muse-web; do
        if grep -qs "^$user:" "$root/etc/passwd"; then userdel ${root:+--prefix "$root"} "$user"; fi
    done
    echo "Uninstalled, with all settings, models, profiles, recordings and history."
}

[[ $action == uninstall ]] || check_machine
[[ $root ]] || ((EUID == 0)) || fail "this needs root. Run it with sudo."
"$action"
