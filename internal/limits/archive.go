package limits

// Archive returns the limits for reading a published archive. It holds what
// hundreds of inputs held, so the two limits on a whole file are wider.
func Archive() Limits {
	l := Default()
	l.Members *= 20  // An initstate of 18 nodes has 10 million.
	l.Expanded *= 64 // Their rpkispool has 90 GB.
	return l
}
