#!/bin/bash
# The steps for a guest on which 0.1.0 was installed with --mosquitto, in their order.
# shellcheck source=common.sh
source "$(dirname "$0")/common.sh"

step_released() {
    set_setting headband 'id = "bedroom"'
    set_setting remote 'install_models = true'
    set_setting recorder 'enabled = true'
    printf '\nuser lamp\ntopic read lamp/#\n' >>/etc/mosquitto/muse-edge.acl
    headband classic
    systemctl restart muse-agent
    expect status '.id == "bedroom" and .link == "streaming"'

    # 0.1.0's own model, under another name of the same length.
    LC_ALL=C sed 's/"name":"eyes"/"name":"mine"/' \
        /mnt/share/released/agent/muse_agent/model/eyes.onnx >/run/mine.onnx
    log_in muse-trainer
    jq -cn --arg data "$(base64 -w0 /run/mine.onnx)" --argjson size_bytes "$(wc -c </run/mine.onnx)" \
        --arg sha256 "$(sha256sum </run/mine.onnx | cut -d' ' -f1)" \
        '{schema: 1, type: "command", id: "bedroom", request_id: "a1",
          action: {kind: "install", $size_bytes, $sha256, offset: 0, $data}}' |
        mosquitto_pub "${login[@]}" -q 1 -t muse/bedroom/command -s
    expect prediction '.model == "mine" and .label'
}

# With Bluetooth blocked, as Raspberry Pi OS Lite often has it.
step_upgrade() {
    local old said
    old=$(readlink /opt/muse-edge/current)
    cp $config/settings.toml /run/settings
    find $config/secrets /var/lib/muse-edge/models -type f -exec sha256sum {} + >/run/kept
    find /var/lib/muse-edge/recordings -type f | grep . >/run/recordings
    rfkill block bluetooth
    headband drop

    said=$(installer 2>&1 | tee /dev/stderr)
    has 'Unblocking Bluetooth' "$said"
    has 'Switch the headband on' "$said"
    [[ $(readlink /opt/muse-edge/current) != "$old" && ! -e /opt/muse-edge/$old ]]
    expect prediction '.id == "bedroom" and .model == "mine" and .label and has("filled")'
    sha256sum --check --quiet /run/kept
    diff /run/settings <(grep -vx 'control = true' $config/settings.toml)
    xargs ls </run/recordings
    grep -qx 'topic read lamp/#' /etc/mosquitto/muse-edge.acl
}

# Through the access list that 0.1.0 wrote, and the upgrade extended.
step_new_topics() {
    set_setting headband 'pulse = true\nmotion = true'
    systemctl restart muse-agent
    expect motion
    expect pulse
    expect status '.link == "streaming" and (.problem // "" | test("access list") | not)'
}

# The broker has gained the user that the page needs for this.
step_control() {
    scan_qr_code "$(installer --web-lan 2>&1 | tee /dev/stderr)"
    eventually page_shows .controls.recording
    # The broker also remembers the id from before it was renamed, so the headband must be named.
    on_the_page "set/recording?id=bedroom" -d off
    expect controls '.recording == false'
}

log_in muse-viewer
"$1"
