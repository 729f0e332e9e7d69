package metrics

import (
	"time"

	"rpkispool/internal/collector/vantage"
)

var (
	lastCapture = gauge{
		name: "last_capture_timestamp_seconds",
		help: "The producedAt of the last validator run captured; 0 before the first.",
	}
	lastManifests = gauge{name: "last_capture_manifests", help: "Manifests in the CCR of the last run captured."}
	lastVRPs      = gauge{name: "last_capture_vrps", help: "ROA payloads in the CCR of the last run captured."}
	lastRefusal   = gauge{name: "last_refusal_timestamp_seconds", help: "When a validator run was last refused."}
	failures      = gauge{
		name: "validator_consecutive_failures",
		help: "The validator's last runs that have all failed or written no CCR.",
	}
	backlogFiles = gauge{name: "backlog_files", help: "Sealed hours and snapshots that wait for their upload."}
	backlogBytes = gauge{
		name: "backlog_bytes",
		help: "Size of the sealed hours and snapshots that wait for their upload.",
	}
	oldestWaiting = gauge{
		name: "oldest_waiting_timestamp_seconds",
		help: "Time of the oldest run or hour that is not uploaded, sealed or not; 0 if there is none.",
	}
)

// Validator records how many runs in a row have failed.
func (r *Recorder) Validator(inARow int) { r.set(failures, float64(inARow)) }

// Refused records when a run was last refused. The zero time keeps what an earlier process exported.
func (r *Recorder) Refused(at time.Time) {
	if !at.IsZero() {
		r.set(lastRefusal, seconds(at))
	}
}

// Vantage records a vantage point's state directory.
func (r *Recorder) Vantage(s vantage.Status) {
	oldest := s.Backlog.Oldest
	if oldest.IsZero() || s.Open.Files > 0 && s.Open.Oldest.Before(oldest) {
		oldest = s.Open.Oldest
	}
	r.set(lastCapture, seconds(s.LastCapture))
	if s.LastCounts != nil {
		r.set(lastManifests, float64(s.LastCounts.Manifests))
		r.set(lastVRPs, float64(s.LastCounts.VRPs))
	}
	r.set(backlogFiles, float64(s.Backlog.Files))
	r.set(backlogBytes, float64(s.Backlog.Bytes))
	r.set(oldestWaiting, seconds(oldest))
}
