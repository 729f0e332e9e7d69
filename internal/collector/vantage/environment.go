package vantage

import (
	"slices"
	"strings"
)

// secretPrefixes start the variables that hold or lead to a store's credentials. The
// project's own count too, since the URL of a Pushgateway or a web server may hold a password.
var secretPrefixes = []string{"AWS_", "GOOGLE_", "GCLOUD_", "CLOUDSDK_", "CREDENTIALS_DIRECTORY=", "RPKISPOOL_"}

// sharedSettings are what a script around the validator may want of the collector's settings.
var sharedSettings = []string{
	"RPKISPOOL_NODE", "RPKISPOOL_CACHE", "RPKISPOOL_OUTPUT", "RPKISPOOL_STATE", "RPKISPOOL_EXTRA", "RPKISPOOL_INTERVAL",
}

// withoutSecrets returns the environment for the validator, which parses hostile input.
// It is never nil, which os/exec would take for the whole environment.
func withoutSecrets(environment []string) []string {
	kept := []string{}
	for _, variable := range environment {
		name, _, _ := strings.Cut(variable, "=")
		isSecret := slices.ContainsFunc(secretPrefixes, func(p string) bool { return strings.HasPrefix(variable, p) })
		if !isSecret || slices.Contains(sharedSettings, name) {
			kept = append(kept, variable)
		}
	}
	return kept
}
