# Installs an extracted package, and runs its services as their own user on a read-only system, as systemd would.
# It must be the first process of its own mount, network and process namespaces: service.sh ROOT POSTINST SCRATCH
set -euo pipefail
[ $$ = 1 ] || { echo "this needs namespaces of its own"; exit 1; }
root=$1 postinst=$2 scratch=$3
ip link set lo up

# Nothing that follows reaches the machine's own files.
mount -t tmpfs none "$scratch"
cp "$postinst" "$scratch/postinst"
mkdir "$scratch"/{etc,etc.work,usr,usr.work}
cp -a "$root/etc/." "$scratch/etc"
cp -a "$root/usr/." "$scratch/usr"
for dir in etc usr; do
  mount -t overlay none -o "lowerdir=/$dir,upperdir=$scratch/$dir,workdir=$scratch/$dir.work" "/$dir"
done
for dir in /run /srv /var/lib; do mount -t tmpfs -o mode=755 none $dir; done
sh "$scratch/postinst" configure
cd "$scratch"
unset XDG_STATE_HOME
trap '[ $? = 0 ] || tail -n 20 "$scratch"/*.log' EXIT

# serve NAME PATTERN starts a service, and waits for a line of its log.
serve() {
  : >"$1.log"
  unshare --mount sh -c 'mount -o remount,bind,ro / && cd / && umask 077 && exec "$@"' serve \
    setpriv --reuid sattorrent --regid sattorrent --clear-groups \
    env -i XDG_STATE_HOME=/var/lib SATTORRENT_CONFIG=/etc/sattorrent/sattorrent.toml /usr/bin/sattorrent "$1" \
    >>"$1.log" 2>&1 &
  for _ in $(seq 600); do
    grep -q "$2" "$1.log" && return
    kill -0 $!
    sleep 0.05
  done
  return 1
}
stop() { kill $(jobs -p); wait; }
member() { setpriv --reuid 4242 --regid 4242 --groups sattorrent env -i /usr/bin/sattorrent "$@"; }
all_is_the_services() { [ -z "$(find /var/lib/sattorrent ! -user sattorrent | tee /dev/stderr)" ]; }
settings() {
  printf '%s\n' '[uplink]' 'iface = "lo"' '[tracker]' 'dir = "/srv/sattorrent"' 'no-dht = true' 'station = true' \
    'rate = "1mbit"' "$@" >/etc/sattorrent/sattorrent.toml
}
state=/var/lib/sattorrent/tracker
echo film >/srv/sattorrent/film
echo news >/srv/sattorrent/news
chmod 644 /srv/sattorrent/*

echo "== root asks for the key before the first start, and the settings publish a file"
key=$(/usr/bin/sattorrent key --state $state)
all_is_the_services
settings 'publish = ["film"]'
serve tracker '^tracking'
/usr/bin/sattorrent info $state/torrents/film.torrent
member status --json | grep -F "$key" >/dev/null

echo "== the group publishes, but only the service and root get keys"
member publish /srv/sattorrent/news -o /srv/sattorrent/news.torrent
{ member tracker backup /srv/sattorrent/backup 2>&1 || true; } | grep 'with sudo'
/usr/bin/sattorrent tracker backup saved
serve uplink '^connected'
stop

echo "== root restores the state, and the tracker goes behind a proxy"
rm -r $state
/usr/bin/sattorrent tracker restore saved --state $state
all_is_the_services
settings 'public-url = "http://127.0.0.1:8080"'
serve tracker '^tracking'
serve uplink '^connected'
{ member status 2>&1 || true; } | grep 'with sudo'
/usr/bin/sattorrent unpublish news
stop

echo "== an upgrade mends what root has left before"
chown -R root: $state
sh "$scratch/postinst" configure
all_is_the_services
