"""An ordinary BitTorrent peer for the lab: peer.py TORRENT-OR-MAGNET FOLDER ADDRESS [SETTING=VALUE ...].

It reports what happens as JSON lines, and seeds until it is killed.
"""
import json
import sys

import libtorrent


def report(event, **fields):
    print(json.dumps({"event": event, **fields}), flush=True)


def open_session(address, overrides):
    kinds = libtorrent.alert.category_t
    settings = {
        "listen_interfaces": address + ":6881",
        "alert_mask": kinds.status_notification | kinds.tracker_notification | kinds.error_notification,
    }
    # The tracker is the only way to find peers. uTP backs off in the lab's queues, which would flatter the
    # other contenders.
    for feature in ("dht", "lsd", "upnp", "natpmp", "outgoing_utp"):
        settings["enable_" + feature] = False
    for name, _, value in (override.partition("=") for override in overrides):
        settings[name] = int(value) if value.isdigit() else value
    return libtorrent.session(settings)


def main(torrent, folder, address, *overrides):
    session = open_session(address, overrides)
    if torrent.startswith("magnet:"):
        params = libtorrent.parse_magnet_uri(torrent)
    else:
        params = libtorrent.add_torrent_params()
        params.ti = libtorrent.torrent_info(torrent)
    params.save_path = folder
    session.add_torrent(params)
    while True:
        session.wait_for_alert(1000)
        for alert in session.pop_alerts():
            if isinstance(alert, libtorrent.torrent_finished_alert):
                report("complete")
            elif isinstance(alert, libtorrent.tracker_reply_alert):
                report("announced", peers=alert.num_peers)
            else:
                print(alert.message(), file=sys.stderr, flush=True)


main(*sys.argv[1:])
