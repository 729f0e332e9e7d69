package synth

import (
	"bytes"
	"fmt"
	"time"
)

// log returns what the validator printed, in the manner of rpki-client.
func (r *Run) log(state CCR) []byte {
	var b bytes.Buffer
	for h, down := range r.down {
		if down {
			fmt.Fprintf(&b, "rpki-client: https://%s/notification.xml: connect timeout\n", hosts[h].name)
			fmt.Fprintf(&b, "rpki-client: rsync://%s: load from network failed, fallback to cache\n", hosts[h].name)
		}
	}
	cached, valid := r.views()
	for i, p := range r.w.points {
		if valid[i] == absent {
			expiry := p.issues[cached[i]].nextUpdate.Format(time.ANSIC)
			fmt.Fprintf(&b, "rpki-client: %s: manifest expired on %s\n", p.ca.Manifest, expiry)
		}
	}
	fmt.Fprintf(&b, "Processing time %.0f seconds\n", r.took.Seconds())
	fmt.Fprintf(&b, "Trust Anchor Locators: %d (0 invalid)\n", len(state.TrustAnchors))
	fmt.Fprintf(&b, "Manifests: %d (%d failed parse, 0 seqnum gaps)\n", len(cached), len(cached)-len(state.Manifests))
	fmt.Fprintf(&b, "Repositories: %d\n", len(hosts))
	fmt.Fprintf(&b, "VRP Entries: %d (%[1]d unique)\n", len(state.VRPs))
	fmt.Fprintf(&b, "VAP Entries: %d (%[1]d unique, 0 overflowed)\n", len(state.VAPs))
	return b.Bytes()
}

// metrics returns the run's counters as OpenMetrics text.
func (r *Run) metrics(state CCR) []byte {
	var b bytes.Buffer
	gauge := func(name, help string) {
		fmt.Fprintf(&b, "# HELP rpki_client_%s %s\n# TYPE rpki_client_%[1]s gauge\n", name, help)
	}
	gauge("job_completion_time", "when the run ended")
	fmt.Fprintf(&b, "rpki_client_job_completion_time{nodename=%q} %d\n", r.Node, r.Time.Unix())
	gauge("payloads", "validated payloads")
	fmt.Fprintf(&b, "rpki_client_payloads{type=\"vrp\"} %d\n", len(state.VRPs))
	fmt.Fprintf(&b, "rpki_client_payloads{type=\"vap\"} %d\n", len(state.VAPs))

	var counts [len(hosts)]struct{ valid, expired int }
	_, valid := r.views()
	for i, p := range r.w.points {
		if valid[i] == absent {
			counts[p.host].expired++
		} else {
			counts[p.host].valid++
		}
	}
	gauge("repository_objects", "objects by repository")
	for h, count := range counts {
		for _, kind := range []string{"cert", "crl", "manifest"} {
			const line = "rpki_client_repository_objects{carepo=\"rsync://%s\",type=%q,state=%q} %d\n"
			fmt.Fprintf(&b, line, hosts[h].name, kind, "valid", count.valid)
			fmt.Fprintf(&b, line, hosts[h].name, kind, "expired", count.expired)
		}
	}
	gauge("repository_age_seconds", "time since the repository was fetched")
	for h, t := range r.fetched {
		age := r.Time.Sub(t).Seconds()
		fmt.Fprintf(&b, "rpki_client_repository_age_seconds{carepo=\"rsync://%s\"} %.0f\n", hosts[h].name, age)
	}
	b.WriteString("# EOF\n")
	return b.Bytes()
}
