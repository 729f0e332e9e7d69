package ccr

import (
	"fmt"
	"time"
)

// Check says why the CCR's content cannot be believed although its hashes are right, or
// returns nil. Only the payloads that previous lacks are decoded, so that must be a CCR
// that has passed, or nil.
func (c *CCR) Check(previous *CCR) error {
	if err := c.CheckTimes(); err != nil {
		return err
	}
	var err error
	if previous == nil || previous.Size(VRPs) < c.Size(VRPs)/2 {
		_, err = c.CountVRPs()
	} else {
		_, _, err = DiffVRPs(previous, c)
	}
	if err != nil {
		return err
	}
	if _, err := c.ASPAs(); err != nil {
		return err
	}
	_, err = c.RouterKeys()
	return err
}

// CheckTimes is the part of Check that decoding the payloads leaves out.
func (c *CCR) CheckTimes() error {
	if newest := c.states[Manifests].newest; newest.After(c.ProducedAt) {
		return fmt.Errorf("malformed CCR: its newest thisUpdate, %s, is after its producedAt, %s",
			newest.UTC().Format(time.RFC3339), c.ProducedAt.UTC().Format(time.RFC3339))
	}
	return nil
}
