package restore

import (
	"context"
	"strings"

	"rpkispool/internal/reading"
	"rpkispool/internal/reading/catalogue"
	"rpkispool/internal/rpki/ccr"
	"rpkispool/internal/rpki/object"
)

// rehome gives each manifest the path that the validator kept it at.
func (w *writer) rehome(ctx context.Context, manifests []ccr.Manifest, anchors []catalogue.Anchor) error {
	homes := map[string][]string{} // by the CA's key
	learn := func(cert reading.Sum) error {
		data, err := w.load(cert)
		if s := object.SubjectOf(data, w.Scanner.Limits.Nesting); s.Manifest != "" {
			homes[s.Key] = append(homes[s.Key], s.Manifest)
		}
		return err
	}
	for _, a := range anchors {
		if err := learn(a.Sum); err != nil {
			return err
		}
	}
	issuers := make([]string, len(manifests))
	for i, m := range manifests {
		data, err := w.load(m.Hash)
		if err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		info, _ := object.Parse(data, w.Scanner.Limits.Nesting)
		files, _ := object.Files(data, w.Scanner.Limits.Nesting) // What is wrong is told when it is written.
		issuers[i] = string(info.Issuer)
		for _, f := range files {
			if strings.HasSuffix(f.Name, ".cer") {
				if err := learn(f.Hash); err != nil {
					return err
				}
			}
		}
	}
	for i, m := range manifests {
		manifests[i].Path = catalogue.Home(m.Path, homes[issuers[i]])
	}
	return nil
}
