#!/bin/sh
# Installs or upgrades the service from this checkout. An existing config and the state are kept.
set -eu
umask 022

usage() {
    cat <<END
usage: sudo $0 [--extras LIST] [--program PATH] [--root DIR]
  --extras LIST    optional features to install, such as mcc172,formats
  --program PATH   run this vibgate, instead of installing one into /opt/vibgate
  --root DIR       put the files under DIR, and leave the running system alone
END
}

fail() {
    echo "install: $1" >&2
    exit "${2:-1}"
}

root='' program='' extras=''
while [ $# -gt 0 ]; do
    case $1 in
        -h | --help) usage; exit 0 ;;
        --root) root=$(realpath -m "${2:?needs a folder}") ;;
        --program) program=$(realpath -ms "${2:?needs a path}") ;;
        --extras) extras="[${2:?needs a list}]" ;;
        *) usage >&2; fail "unknown option $1" 2 ;;
    esac
    shift 2
done
here=$(dirname "$(realpath "$0")")
checkout=$(dirname "$here")
units=$root/etc/systemd/system
config=$root/etc/vibgate/config.yaml
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "this needs root: sudo $0"

if [ -z "$program" ]; then
    if [ -z "$root" ] && command -v apt-get >/dev/null && ! dpkg -s python3-venv libportaudio2 >/dev/null 2>&1; then
        apt-get update
        apt-get install -y python3-venv libportaudio2
    fi
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "this needs Python 3.11 or later as python3"
    python3 -m venv "$root/opt/vibgate"
    "$root/opt/vibgate/bin/pip" install --quiet --disable-pip-version-check "$checkout$extras"
    program=/opt/vibgate/bin/vibgate
    mkdir -p "$root/usr/local/bin"
    ln -sfr "$root$program" "$root/usr/local/bin/vibgate"
else
    [ -x "$program" ] || fail "$program is not a program" 2
    case $program in
        /home/* | /root/*) echo "install: warning: the service cannot see home folders, so not $program" >&2 ;;
        *[!A-Za-z0-9/._+-]*) fail "a unit cannot name $program: use a path without spaces or symbols" 2 ;;
    esac
fi

mkdir -p "$units/vibgate.service.d" "$root/etc/vibgate" "$root/etc/sysusers.d" "$root/etc/udev/rules.d"
sed "s|=/opt/vibgate/bin/vibgate |=$program |" "$here/vibgate.service" >"$units/vibgate.service"
install -m 644 "$here/60-vibgate-iio.rules" "$root/etc/udev/rules.d/"
echo 'g vibgate-iio -' >"$root/etc/sysusers.d/vibgate.conf"
systemd-sysusers --root="${root:-/}" vibgate.conf 2>&1 | sed '/^Creating group/d' >&2

# A group that does not exist would keep the service from starting; spi and gpio are Raspberry Pi OS's.
groups=$(cut -d: -f1 "$root/etc/group" | grep -xE 'spi|gpio|vibgate-iio' | tr '\n' ' ')
printf '[Service]\nSupplementaryGroups=%s\n' "${groups% }" >"$units/vibgate.service.d/devices.conf"

configured=yes
if [ ! -e "$config" ]; then
    install -m 644 "$checkout/config.yaml" "$config"
    configured=no
fi
systemctl --root="${root:-/}" --quiet enable vibgate.service

if [ -z "$root" ] && [ -d /run/systemd/system ]; then
    udevadm control --reload && udevadm trigger --action=add --subsystem-match=iio
    systemctl daemon-reload
    systemctl try-restart vibgate.service
fi
if [ $configured = yes ]; then
    echo "vibgate is installed, and $config is kept. If it does not run yet: sudo systemctl start vibgate"
else
    echo "vibgate is installed. Edit $config, then: sudo systemctl start vibgate"
fi
