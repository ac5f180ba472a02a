#!/bin/sh
# Installs, upgrades or removes the service. An existing config and the state are always kept.
set -eu
umask 022

usage() {
    cat <<END
usage: sudo $0 [--extras LIST] [--program PATH] [--root DIR] [--uninstall]
  --extras LIST    optional features to install, such as modbus,formats
  --program PATH   run this vibgate, instead of installing one into /opt/vibgate
  --root DIR       put the files under DIR, and leave the running system alone
  --uninstall      stop the service and remove it, but keep its config and state
END
}

fail() {
    echo "install: $1" >&2
    exit "${2:-1}"
}

systemd_runs() {
    [ -z "$root" ] && [ -d /run/systemd/system ]
}

# pip goes by the kernel's word, and would ask for a 64-bit library that this system cannot load.
refuse_32_bit_system_on_64_bit_kernel() {
    [ "$(getconf LONG_BIT)" = 32 ] || return 0
    case $(uname -m) in
        armv6l | armv7l) echo "install: warning: a 32-bit system is untested, and cannot run the autoencoder" >&2 ;;
        *) fail "this is a 32-bit system, and vibgate needs onnxruntime, which is only made for 64-bit ones.
Use a 64-bit system: on a Raspberry Pi 3, 4, 5 or Zero 2, that is Raspberry Pi OS (64-bit). Nothing was changed." ;;
    esac
}

install_program() {
    refuse_32_bit_system_on_64_bit_kernel
    if [ -z "$root" ] && command -v apt-get >/dev/null && ! dpkg -s python3-venv libportaudio2 >/dev/null 2>&1; then
        apt-get update
        apt-get install -y python3-venv libportaudio2
    fi
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "this needs Python 3.11 or later as python3"
    python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check "$checkout$extras"
    mkdir -p "$(dirname "$link")"
    ln -sfr "$venv/bin/vibgate" "$link"
}

check_given_program() {
    [ -x "$program" ] || fail "$program is not a program" 2
    case $program in
        /home/* | /root/*) echo "install: warning: the service cannot see home folders, so not $program" >&2 ;;
        *[!A-Za-z0-9/._+-]*) fail "a unit cannot name $program: use a path without spaces or symbols" 2 ;;
    esac
}

grant_devices() {
    mkdir -p "$unit.d" "$(dirname "$udev_rules")" "$(dirname "$sysusers")"
    install -m 644 "$here/60-vibgate-iio.rules" "$udev_rules"
    echo 'g vibgate-iio -' >"$sysusers"
    systemd-sysusers --root="${root:-/}" vibgate.conf 2>&1 | sed '/^Creating group/d' >&2

    # A group that does not exist would keep the service from starting; spi and gpio are Raspberry Pi OS's.
    groups=$(cut -d: -f1 "$root/etc/group" | grep -xE 'spi|gpio|vibgate-iio' | tr '\n' ' ')
    printf '[Service]\nSupplementaryGroups=%s\n' "${groups% }" >"$unit.d/devices.conf"
    if grep -q '^spi:' "$root/etc/group"; then
        share_daq_hat_locks
    fi
}

# Programs take turns on an MCC DAQ HAT through lock files in /tmp, and the service has a /tmp of its own.
share_daq_hat_locks() {
    locks="/tmp/.mcc_spi_lockfile $(seq -f '/tmp/.mcc_hat_lockfile_%g' 0 7)"
    mkdir -p "$(dirname "$tmpfiles")"
    for lock in $locks; do echo "f $lock 0666 root root -"; done >"$tmpfiles"
    { echo '[Service]' && for lock in $locks; do echo "BindPaths=-$lock"; done; } >"$unit.d/daq-hat-locks.conf"
    ! systemd_runs || systemd-tmpfiles --create vibgate.conf
}

install_service() {
    if [ -z "$program" ]; then
        install_program
    else
        check_given_program
    fi
    grant_devices
    sed "s|=/opt/vibgate/bin/vibgate |=${program:-/opt/vibgate/bin/vibgate} |" "$here/vibgate.service" >"$unit"
    if [ -e "$config" ]; then
        farewell="vibgate is installed, and $config is kept. If it does not run yet: sudo systemctl start vibgate"
    else
        install -D -m 644 "$checkout/config.yaml" "$config"
        farewell="vibgate is installed. Edit $config, then: sudo systemctl start vibgate"
    fi
    systemctl --root="${root:-/}" --quiet enable vibgate.service
    if systemd_runs; then
        udevadm control --reload && udevadm trigger --action=add --subsystem-match=iio
        systemctl daemon-reload
        systemctl try-restart vibgate.service
    fi
    echo "$farewell"
}

uninstall_service() {
    if [ -e "$unit" ]; then
        ! systemd_runs || systemctl stop vibgate.service
        systemctl --root="${root:-/}" --quiet disable vibgate.service
    fi
    rm -f "$unit" "$unit.d/devices.conf" "$unit.d/daq-hat-locks.conf" "$udev_rules" "$sysusers" "$tmpfiles"
    [ ! -d "$unit.d" ] || rmdir --ignore-fail-on-non-empty "$unit.d"
    [ "$(realpath -m "$link")" != "$(realpath -m "$venv/bin/vibgate")" ] || rm -f "$link"
    [ ! -e "$venv/pyvenv.cfg" ] || rm -rf "$venv"
    if systemd_runs; then
        udevadm control --reload
        systemctl daemon-reload
    fi
    echo "vibgate is removed. Its config, what it has learned and any undelivered messages are kept. To delete them:"
    echo "  sudo rm -rf $root/etc/vibgate $root/var/lib/vibgate $root/var/lib/private/vibgate"
}

action=install_service root='' program='' extras=''
while [ $# -gt 0 ]; do
    case $1 in
        -h | --help) usage; exit 0 ;;
        --uninstall) action=uninstall_service; shift; continue ;;
        --root) root=$(realpath -m "${2:?needs a folder}") ;;
        --program) program=$(realpath -ms "${2:?needs a path}") ;;
        --extras) extras="[${2:?needs a list}]" ;;
        *) usage >&2; fail "unknown option $1" 2 ;;
    esac
    shift 2
done
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "this needs root: sudo $0"

here=$(dirname "$(realpath "$0")")
checkout=$(dirname "$here")
venv=$root/opt/vibgate
link=$root/usr/local/bin/vibgate
config=$root/etc/vibgate/config.yaml
unit=$root/etc/systemd/system/vibgate.service
udev_rules=$root/etc/udev/rules.d/60-vibgate-iio.rules
sysusers=$root/etc/sysusers.d/vibgate.conf
tmpfiles=$root/etc/tmpfiles.d/vibgate.conf
$action
