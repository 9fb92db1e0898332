package rpc

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/sattorrent/sattorrent/client/session/internal/engine"
)

// newMetrics returns the page for Prometheus. It names no torrent, so its size does not grow with their number.
func newMetrics(e *engine.Engine) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collector{e},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

type collector struct{ engine *engine.Engine }

// Describe declares nothing in advance, which Prometheus's library allows.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	emit := func(kind prometheus.ValueType, name, help string, labels prometheus.Labels, value float64) {
		desc := prometheus.NewDesc("sattorrent_daemon_"+name, help, nil, labels)
		out <- prometheus.MustNewConstMetric(desc, kind, value)
	}
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue

	states := map[string]float64{"failed": 0, "stopped": 0, "checking": 0, "queued": 0, "downloading": 0, "seeding": 0}
	var left, peers, hearing, worstLoss float64
	for _, s := range c.engine.List() {
		states[stateName(s)]++
		left += float64(s.Left)
		peers += float64(s.Progress.Peers)
		if s.Stage == engine.Downloading && s.Progress.Hearing {
			hearing++
			worstLoss = max(worstLoss, s.Progress.Loss)
		}
	}
	for state, n := range states {
		emit(gauge, "torrents", "Torrents, by what they are doing.", prometheus.Labels{"state": state}, n)
	}
	emit(gauge, "missing_bytes", "What is wanted and not yet held.", nil, left)
	emit(gauge, "peers", "Connections to peers.", nil, peers)
	emit(gauge, "hearing_downloads", "Downloads that hear the sky.", nil, hearing)
	emit(gauge, "sky_loss_ratio", "The worst loss among those.", nil, worstLoss)

	totals, _ := c.engine.Totals()
	received := map[string]int64{"sky": totals.FromSky, "ground": totals.Downloaded - totals.FromSky}
	for from, bytes := range received {
		labels := prometheus.Labels{"from": from}
		emit(counter, "received_bytes_total", "Verified bytes, by their way.", labels, float64(bytes))
	}
	emit(counter, "sent_bytes_total", "Payload sent to peers.", nil, float64(totals.Uploaded))
}

func stateName(s engine.Status) string {
	if s.Err != nil {
		return "failed"
	}
	switch s.Stage {
	case engine.Checking:
		return "checking"
	case engine.Queued:
		return "queued"
	case engine.Downloading:
		return "downloading"
	case engine.Seeding:
		return "seeding"
	default:
		return "stopped"
	}
}
