package object

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"strconv"

	"rpkispool/internal/rpki/ber"
)

// The extensions of RFC 3779, and their twins of RFC 8360.
const (
	oidAddresses   = "\x2b\x06\x01\x05\x05\x07\x01\x07"
	oidASNumbers   = "\x2b\x06\x01\x05\x05\x07\x01\x08"
	oidAddressesV2 = "\x2b\x06\x01\x05\x05\x07\x01\x1c"
	oidASNumbersV2 = "\x2b\x06\x01\x05\x05\x07\x01\x1d"
)

const tagNull ber.Tag = 0x05

// Resources are the addresses and AS numbers of a certificate. They stay encoded, which
// takes a fifth of their text.
type Resources struct {
	addresses, asNumbers string // empty if the extension is absent
}

// ResourcesOf returns those of a certificate, without looking into them.
func ResourcesOf(data []byte, nesting int) (r Resources, _ error) {
	list := extensionsOf(data, nesting)
	for list.More() {
		switch id, value := readExtension(&list); string(id) {
		case oidAddresses, oidAddressesV2:
			r.addresses = string(value.Rest())
		case oidASNumbers, oidASNumbersV2:
			r.asNumbers = string(value.Rest())
		}
	}
	return r, list.Err()
}

// Size returns the bytes that the resources take.
func (r Resources) Size() int { return len(r.addresses) + len(r.asNumbers) }

// IP returns the prefixes and ranges in the certificate's order, as OpenSSL prints them:
// "192.0.2.0/24", "192.0.2.0-192.0.2.2", or for a whole family "IPv4: inherit". The list
// is nil only with an error.
func (r Resources) IP(nesting int) ([]string, error) {
	all := []string{}
	if r.addresses == "" {
		return all, nil
	}
	extension := ber.NewReader([]byte(r.addresses), nesting)
	for families := extension.Enter(ber.Sequence); families.More(); {
		block := families.Enter(ber.Sequence)
		f, isKnown := addressFamilies[string(block.Read(ber.OctetString))]
		if !isKnown {
			block.Fail(errors.New("an address family is neither IPv4 nor IPv6"))
		}
		if block.Peek() == tagNull {
			all = append(all, f.name+": inherit")
			continue
		}
		for list := block.Enter(ber.Sequence); list.More(); {
			all = append(all, f.readPrefixOrRange(&list))
		}
	}
	if err := extension.Err(); err != nil {
		return nil, fmt.Errorf("unreadable addresses: %w", err)
	}
	return all, nil
}

// AS returns the numbers and ranges in the certificate's order, as OpenSSL prints them:
// "64496", "64496-64511" or "inherit". The list is nil only with an error.
func (r Resources) AS(nesting int) ([]string, error) {
	all := []string{}
	if r.asNumbers == "" {
		return all, nil
	}
	extension := ber.NewReader([]byte(r.asNumbers), nesting)
	if identifiers := extension.Enter(ber.Sequence); identifiers.Peek() == ber.Explicit {
		choice := identifiers.Enter(ber.Explicit)
		if choice.Peek() == tagNull {
			return []string{"inherit"}, nil
		}
		for list := choice.Enter(ber.Sequence); list.More(); {
			all = append(all, readASOrRange(&list))
		}
	}
	if err := extension.Err(); err != nil {
		return nil, fmt.Errorf("unreadable AS numbers: %w", err)
	}
	return all, nil
}

func readASOrRange(list *ber.Reader) string {
	if list.Peek() != ber.Sequence {
		return fmt.Sprint(list.Uint32())
	}
	ends := list.Enter(ber.Sequence)
	first := ends.Uint32()
	last := ends.Uint32()
	return fmt.Sprintf("%d-%d", first, last)
}

type addressFamily struct {
	name string
	size int // of an address, in bytes
}

// addressFamilies are by their identifiers. The RPKI allows no SAFI.
var addressFamilies = map[string]addressFamily{"\x00\x01": {"IPv4", 4}, "\x00\x02": {"IPv6", 16}}

func (f addressFamily) readPrefixOrRange(list *ber.Reader) string {
	if list.Peek() != ber.Sequence {
		address, bits := f.readAddress(list, 0x00)
		return address + "/" + strconv.Itoa(bits)
	}
	ends := list.Enter(ber.Sequence)
	first, _ := f.readAddress(&ends, 0x00)
	last, _ := f.readAddress(&ends, 0xff)
	return first + "-" + last
}

// readAddress reads an address's leading bits, and takes the others from fill.
func (f addressFamily) readAddress(r *ber.Reader, fill byte) (text string, bits int) {
	content := r.Read(ber.BitString)
	if len(content) == 0 || len(content)-1 > f.size || content[0] > 7 || len(content) == 1 && content[0] > 0 {
		r.Fail(errors.New("an address is malformed"))
		return "", 0
	}
	unused, given := int(content[0]), content[1:]
	var address [16]byte
	for i := range address {
		address[i] = fill
	}
	copy(address[:], given)
	if unused > 0 {
		mask := byte(1<<unused - 1)
		last := &address[len(given)-1]
		*last = *last&^mask | fill&mask
	}
	bits = 8*len(given) - unused
	if f.size == len(address) {
		return ipv6Text(address), bits
	}
	return netip.AddrFrom4([4]byte(address[:])).String(), bits
}

// ipv6Text leaves out only the zeros at the end, as OpenSSL does and RFC 5952 does not.
func ipv6Text(address [16]byte) string {
	end := len(address)
	for end > 0 && address[end-2] == 0 && address[end-1] == 0 {
		end -= 2
	}
	var text []byte
	for i := 0; i < end; i += 2 {
		if i > 0 {
			text = append(text, ':')
		}
		text = strconv.AppendUint(text, uint64(binary.BigEndian.Uint16(address[i:])), 16)
	}
	if end < len(address) {
		text = append(text, "::"...)
	}
	return string(text)
}
