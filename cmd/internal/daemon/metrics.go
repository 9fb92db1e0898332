package daemon

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// Metrics serves Prometheus. It names no torrent, so its size does not grow with their number.
func (d *Daemon) Metrics() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{d}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

type collector struct{ *Daemon }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	emit := func(kind prometheus.ValueType, name, help string, labels prometheus.Labels, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("sattorrent_daemon_"+name, help, nil, labels), kind, value)
	}
	names := map[Stage]string{Stopped: "stopped", Checking: "checking", Queued: "queued", Downloading: "downloading", Seeding: "seeding"}
	stages := map[string]float64{"failed": 0}
	for _, name := range names {
		stages[name] = 0
	}
	var left, peers, hearing, loss float64
	for _, s := range c.List() {
		if s.Err != nil {
			stages["failed"]++
		} else {
			stages[names[s.Stage]]++
		}
		left += float64(s.Left)
		peers += float64(s.Progress.Peers)
		if s.Stage == Downloading && s.Progress.Hearing {
			hearing++
			loss = max(loss, s.Progress.Loss)
		}
	}
	for stage, n := range stages {
		emit(prometheus.GaugeValue, "torrents", "Torrents, by what they are doing.", prometheus.Labels{"state": stage}, n)
	}
	emit(prometheus.GaugeValue, "missing_bytes", "What is wanted and not yet held.", nil, left)
	emit(prometheus.GaugeValue, "peers", "Connections to peers.", nil, peers)
	emit(prometheus.GaugeValue, "hearing_downloads", "Downloads that hear the sky.", nil, hearing)
	emit(prometheus.GaugeValue, "sky_loss_ratio", "The worst loss among those.", nil, loss)
	totals, _ := c.Totals()
	for from, bytes := range map[string]int64{"sky": totals.FromSky, "ground": totals.Downloaded - totals.FromSky} {
		emit(prometheus.CounterValue, "received_bytes_total", "Verified bytes, by their way.", prometheus.Labels{"from": from}, float64(bytes))
	}
	emit(prometheus.CounterValue, "sent_bytes_total", "Payload sent to peers.", nil, float64(totals.Uploaded))
}
