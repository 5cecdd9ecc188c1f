package linmon

import "sync/atomic"

const (
	noTime   int64 = -1
	lastTime int64 = 1 << 62
)

// tickets are times that are drawn from a counter which all hosts share.
type tickets struct {
	increment func() (int64, error)
	warnings  *warnings
	// Some ticket that has been drawn. Goroutines may race to set it, since an older one only widens a call.
	latest atomic.Int64
	// How often the counter was found to have gone back. Times around that cannot be compared.
	setbacks atomic.Int64
}

func newTickets(increment func() (int64, error), warnings *warnings) *tickets {
	t := &tickets{increment: increment, warnings: warnings}
	t.latest.Store(noTime)
	return t
}

// draw gives a new ticket, or noTime if the counter has failed.
func (t *tickets) draw() int64 {
	earlier := t.latest.Load()
	ticket, err := t.increment()
	if err != nil {
		t.warnings.warn("cannot draw a ticket: %v", err)
		return noTime
	}
	if ticket <= earlier || ticket >= lastTime {
		// A counter that was reset would put later calls before earlier ones, which is a false alarm.
		t.setbacks.Add(1)
		t.warnings.warn("ticket %d is out of range, or does not follow ticket %d", ticket, earlier)
		return noTime
	}
	t.latest.Store(ticket)
	return ticket
}

// earlier gives a time for the start of a call, which may be too early but never too late.
func (t *tickets) earlier() int64 {
	if latest := t.latest.Load(); latest != noTime {
		return latest
	}
	return 0
}
