#!/bin/bash
# The steps for a guest on which the checkout was installed with --mosquitto, in their order.
# shellcheck source=common.sh
source "$(dirname "$0")/common.sh"

add_on_password='two "words" $ and \ é'

step_first_predictions() {
    note "BlueZ $(bluetoothctl --version | cut -d' ' -f2), $(systemctl --version | awk 'NR == 1 { print $1, $2 }')"
    [[ $(ls /sys/class/net) == lo ]]
    headband classic
    follows_the_eyes
    expect status '.link == "streaming" and .headband == "Muse-1A2B" and .damaged_packets == 0'
    [[ $(ps -o user= -p "$(agent_pid)") == muse-edge ]]
    has $'^Seccomp:\t2' "$(<"/proc/$(agent_pid)/status")"
    log_in homeassistant
    has '^homeassistant/device/.*/config$' "$(retained)"
    fails mosquitto_sub -t '#' -E
}

step_doctor() {
    local said
    said=$(sudo -u muse-edge muse-agent doctor | tee /dev/stderr)
    has '^ok +eeg +Muse-1A2B' "$said"
}

# From the installer's QR code to a saved profile, with nothing configured by hand.
step_set_up() {
    scan_qr_code "$(installer --web-lan 2>&1 | tee /dev/stderr)"
    has 'Start the set-up' "$(on_the_page setup.js)"
    eventually page_shows '.controls.connected and .enrolment.set_up == false'
    fails curl -fs -d reset "${page}set/enrol"
    on_the_page set/enrol -d eyes
    expect enrolment '.progress.step == "eyes_closed"'
    headband eyes_closed
    expect enrolment '.progress.step == "background"'
    headband eyes_open
    on_the_page set/enrol -d skip
    eventually page_shows '.enrolment.verdicts.eyes.verdict == "dependable"'
    [[ -s /var/lib/muse-edge/profiles/pi.json && -s /var/lib/muse-web/history.sqlite ]]
}

step_switches() {
    # The viewer's command comes first, so it would show by the time that Home Assistant's does.
    mosquitto_pub "${login[@]}" -q 1 -t muse/pi/set/connected -m off
    log_in homeassistant
    mosquitto_pub "${login[@]}" -q 1 -t muse/pi/set/gestures -m off
    has '"connected":true' "$(expect controls '.gestures == false')"
    systemctl restart muse-agent
    log_in muse-viewer
    follows_the_eyes
    expect controls '.gestures == false'
    expect enrolment '.set_up and .outcome == null'
}

step_drop() { recovers_from headband drop; }

step_bluetoothd_killed() { recovers_from systemctl kill --signal=KILL bluetooth; }

step_rfkill() { recovers_from block_and_unblock; }

step_watchdog() {
    local frozen began
    frozen=$(agent_pid) began=$(date '+%F %T')
    ((frozen))
    kill -STOP "$frozen"
    eventually fails test -e "/proc/$frozen"
    expect prediction .label
    has 'Watchdog timeout' "$(journalctl -u muse-agent --since "$began")"
}

# The first connection is cut short, which leaves BlueZ with an empty list of the services.
step_athena() {
    set_setting headband 'device = "MuseS-3C4D"'
    systemctl stop muse-agent
    headband athena
    headband drop_in_discovery
    systemctl start muse-agent
    follows_the_eyes
    expect status '.link == "streaming" and .headband == "MuseS-3C4D" and .damaged_packets == 0'
}

# A broker as Home Assistant's add-on sets it up: one login, and no access list.
step_own_broker() {
    local password=$add_on_password said
    local options=(--broker homeassistant.local:1884 --username muse --password-file -)
    mkdir /run/add-on
    mosquitto_passwd -b -c /run/add-on/passwords muse "$password"
    printf 'listener 1884\npassword_file /run/add-on/passwords\n' >/run/add-on/conf
    chown -R mosquitto: /run/add-on
    systemd-run --quiet --unit add-on mosquitto -c /run/add-on/conf
    log_in muse "$password" 1884
    eventually mosquitto_sub "${login[@]}" -t '#' -E

    said=$(installer "${options[@]}" --web-lan <<<"$password" 2>&1 | tee /dev/stderr)
    expect prediction .label
    has '^homeassistant/device/.*/config$' "$(retained)"
    fails grep -F "$password" <(journalctl; echo "$said")

    local token
    token=$(<$config/secrets/web-token)
    has "token=$token" "$said"
    eventually curl -fsS -o /dev/null "http://localhost:8765/?token=$token"
    fails curl -fs http://localhost:8765/
    eventually page_is_on_the_add_on
    fails grep -F -- "$token" <(journalctl)
}

step_purge() {
    local agent_password
    agent_password=$(<$config/secrets/muse-agent)
    cp -a /etc/mosquitto /run/mosquitto-before
    installer --purge
    fails pgrep -f /opt/muse-edge
    fails id muse-edge
    fails id muse-web
    [[ ! $(find /etc /opt /usr/local /var/lib -name 'muse-*') ]]
    fails systemctl is-active mosquitto
    fails systemctl is-enabled mosquitto
    log_in muse "$add_on_password" 1884
    only_a_neighbour_is_retained
    # What our own broker saved as it stopped.
    cp -a /run/mosquitto-before/. /etc/mosquitto
    systemctl start mosquitto
    log_in muse-agent "$agent_password"
    only_a_neighbour_is_retained
}

# The same process must connect anew.
recovers_from() {
    local pid before began_s
    pid=$(agent_pid) before=$(reconnects)
    "$@"
    began_s=$SECONDS
    expect status ".link == \"streaming\" and .reconnects > $before"
    note "streaming again after $((SECONDS - began_s)) s"
    expect prediction .label
    [[ $(agent_pid) == "$pid" ]]
}

block_and_unblock() {
    local said
    rfkill block bluetooth
    # btvirt does not tell the peripheral.
    headband drop
    expect status '.link == "unavailable" and (.problem | test("rfkill unblock"))'
    said=$(fails muse-agent doctor adapter rfkill)
    has '^FAIL.*rfkill unblock' "$said"
    said=$(journalctl -u muse-agent -p warning)
    has 'rfkill unblock' "$said"
    fails grep 'streaming from' <<<"$said"
    rfkill unblock bluetooth
}

page_is_on_the_add_on() { [[ $(journalctl -u add-on) == *" as muse-viewer-"* ]]; }

# The neighbour shows that the broker has answered.
only_a_neighbour_is_retained() {
    mosquitto_pub "${login[@]}" -r -q 1 -t muse/neighbour/status -m here
    diff <(echo muse/neighbour/status) <(retained)
}

log_in muse-viewer
"$1"
