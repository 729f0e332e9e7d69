package synth

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
)

// A host is a repository, with the naming habits of its CA software.
type host struct {
	name      string
	directory func(key KeyID) string
	stem      func(key KeyID) string // of a CA's certificate, manifest and CRL
	roa       func(id KeyID, first VRP) string
	shuffles  bool // under Config.Churn
}

var hosts = [...]host{
	{
		name:      "rpki.north.example",
		directory: func(k KeyID) string { return fmt.Sprintf("repository/DEFAULT/%x/%s/1", k[19:], uuid(k)[2:]) },
		stem:      base64Key,
		roa:       func(id KeyID, _ VRP) string { return base64Key(id) },
	},
	{
		// Its directories are too long for ustar's prefix field.
		name: "rpki.west.example",
		directory: func(k KeyID) string {
			parents := uuid(KeyID{1}) + "/" + uuid(KeyID{2}) + "/" + uuid(KeyID{k[0] & 3})
			return "repository/west-rpki-ta/" + parents + "/" + uuid(k)
		},
		stem: uuid,
		roa:  func(id KeyID, _ VRP) string { return uuid(id) },
	},
	{
		name:      "rpki.east.example",
		directory: func(k KeyID) string { return fmt.Sprintf("member_repository/A91%X/%X", k[17:], k[:16]) },
		stem:      base64Key,
		roa:       func(id KeyID, _ VRP) string { return fmt.Sprintf("%X", id[:16]) },
	},
	{
		// A ROA's name spells its payload in hex, at times too long for ustar's name field.
		name:      "rpki-repo.south.example",
		shuffles:  true,
		directory: func(k KeyID) string { return "repo/" + base64Key(k) + "/0" },
		stem:      hexKey,
		roa: func(_ KeyID, v VRP) string {
			return hex.EncodeToString(fmt.Appendf(nil, "%s-%d => %d", v.Prefix, v.MaxLength, v.AS))
		},
	},
	{
		name:      "RPKI.Island.example:8873",
		directory: func(k KeyID) string { return fmt.Sprintf("rpki/MEMBER%X", k[12:]) },
		stem:      hexKey,
		roa:       func(id KeyID, v VRP) string { return fmt.Sprintf("AS%d_%x", v.AS, id[:6]) },
	},
}

// hostOfCA deals CAs to hosts in turn, in roughly the real proportions.
var hostOfCA = [...]int{0, 1, 2, 3, 4, 0, 0, 1, 2, 3, 0, 0, 1, 2, 3, 0, 0, 1, 2, 0}

// busyCA is the large one of Config.Churn: on the host that shuffles, and no trust anchor.
const busyCA = 9

func base64Key(k KeyID) string { return base64.RawURLEncoding.EncodeToString(k[:]) }

func hexKey(k KeyID) string { return fmt.Sprintf("%X", k[:]) }

func uuid(k KeyID) string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", k[:4], k[4:6], k[6:8], k[8:10], k[10:16])
}
