package main

import (
	"bufio"
	"encoding/base64"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"rpkispool/internal/questions/sources"
)

type jsonMetadata struct {
	BuildTime  time.Time `json:"buildtime"` // of the newest run
	At         time.Time `json:"at"`
	AgeSeconds int64     `json:"age_seconds"`
	VRPs       int       `json:"vrps"`
	UniqueVRPs int       `json:"uniquevrps"`
	VAPs       int       `json:"vaps"`
	UniqueVAPs int       `json:"uniquevaps"`
	RouterKeys int       `json:"bgpsec_pubkeys"`
	Nodes      int       `json:"nodes"`
	ASPANodes  int       `json:"aspa_nodes"`
	KeyNodes   int       `json:"bgpsec_nodes"`
	Split      bool      `json:"split"`
	Unanimous  int       `json:"unanimous_vrps"`
	Minority   int       `json:"minority_vrps"`
	Runs       []jsonRun `json:"runs"`
}

type jsonRun struct {
	Node string    `json:"node"`
	Time time.Time `json:"time"`
}

func (l *vrpList) metadata() jsonMetadata {
	m := jsonMetadata{
		BuildTime: l.poll.Newest, At: l.at, AgeSeconds: int64(l.at.Sub(l.poll.Newest).Seconds()),
		VRPs: len(l.vrps.Held), UniqueVRPs: len(l.vrps.Held),
		VAPs: len(l.aspas.Held), UniqueVAPs: len(l.aspas.Held),
		RouterKeys: len(l.routerKeys.Held),
		Nodes:      l.vrps.Nodes, ASPANodes: l.aspas.Nodes, KeyNodes: l.routerKeys.Nodes,
		Split:     l.vrps.IsSplit() || l.aspas.IsSplit() || l.routerKeys.IsSplit(),
		Unanimous: l.vrps.Unanimous, Minority: l.vrps.Minority,
	}
	for _, r := range l.poll.Voters {
		m.Runs = append(m.Runs, jsonRun{r.Node, r.Time})
	}
	return m
}

// writeJSON puts each payload on a line, as rpki-client does, for those who grep.
func (l *vrpList) writeJSON(out io.Writer) error {
	metadata, err := json.MarshalIndent(l.metadata(), "\t", "\t")
	if err != nil {
		return err
	}
	w := bufio.NewWriter(out) // It keeps the first error for Flush.
	fmt.Fprintf(w, "{\n\t\"metadata\": %s,\n\t\"roas\": [", metadata)
	separator := "\n"
	for i, v := range l.vrps.Held {
		fmt.Fprintf(w, "%s\t\t{ \"asn\": %d, \"prefix\": \"%s\", \"maxLength\": %d",
			separator, v.Payload.AS, v.Payload.Prefix, v.Payload.MaxLength)
		if l.withSources && len(l.sources[i]) > 0 {
			fmt.Fprint(w, ", ", sourceFields(l.sources[i]))
		}
		fmt.Fprintf(w, ", \"nodes\": %d }", v.Nodes)
		separator = ",\n"
	}
	fmt.Fprint(w, "\n\t],\n\t\"bgpsec_keys\": [")
	separator = "\n"
	for _, k := range l.routerKeys.Held {
		fmt.Fprintf(w, "%s\t\t{ \"asn\": %d, \"ski\": \"%X\", \"pubkey\": \"%s\", \"nodes\": %d }",
			separator, k.Payload.AS, k.Payload.KeyID, base64.StdEncoding.EncodeToString([]byte(k.Payload.PublicKey)), k.Nodes)
		separator = ",\n"
	}
	fmt.Fprint(w, "\n\t],\n\t\"aspas\": [")
	separator = "\n"
	for _, a := range l.aspas.Held {
		var providers []string
		for _, as := range a.Payload.Providers() {
			providers = append(providers, strconv.FormatUint(uint64(as), 10))
		}
		fmt.Fprintf(w, "%s\t\t{ \"customer_asid\": %d, \"providers\": [ %s ], \"nodes\": %d }",
			separator, a.Payload.Customer, strings.Join(providers, ", "), a.Nodes)
		separator = ",\n"
	}
	fmt.Fprint(w, "\n\t]\n}\n")
	return w.Flush()
}

// sourceFields gives the first source as fields of the payload, and any others in a list.
func sourceFields(all []sources.Source) string {
	quote := func(text string) []byte {
		quoted, _ := json.Marshal(text) // A string cannot fail.
		return quoted
	}
	s := all[0]
	fields := fmt.Sprintf(`"ta": %s, "uri": %s, "not_before": "%s", "not_after": "%s"`,
		quote(s.TrustAnchor), quote(s.URI), s.NotBefore.Format(time.RFC3339), s.NotAfter.Format(time.RFC3339))
	var others []string
	for i := 1; i < len(all); i++ {
		others = append(others, "{ "+sourceFields(all[i:i+1])+" }")
	}
	if others != nil {
		fields += `, "other_sources": [ ` + strings.Join(others, ", ") + " ]"
	}
	return fields
}

func (l *vrpList) writeCSV(out io.Writer) error {
	header := []string{"ASN", "IP Prefix", "Max Length", "Trust Anchor"}
	if l.withSources {
		header = append(header, "URI", "Not Before", "Not After")
	}
	w, row := csv.NewWriter(out), make([]string, len(header))
	_ = w.Write(header) // The writer keeps an error for the end.
	for i, v := range l.vrps.Held {
		clear(row)
		row[0] = "AS" + strconv.FormatUint(uint64(v.Payload.AS), 10)
		row[1] = v.Payload.Prefix.String()
		row[2] = strconv.Itoa(v.Payload.MaxLength)
		if l.withSources && len(l.sources[i]) > 0 {
			s := l.sources[i][0]
			notBefore, notAfter := s.NotBefore.Format(time.RFC3339), s.NotAfter.Format(time.RFC3339)
			copy(row[3:], []string{s.TrustAnchor, s.URI, notBefore, notAfter})
		}
		_ = w.Write(row)
	}
	w.Flush()
	return w.Error()
}
