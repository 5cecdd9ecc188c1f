package linmon

import "sync"

// A buffer has the calls of one object that wait to be reported. Each call is running, ended or dropped, and
// moves on under one lock, which is never held for I/O.
type buffer struct {
	capacity int

	mutex     sync.Mutex
	isClosed  bool
	calls     int64
	processes processes
	// Each call knows its place in running.
	running []*Call
	// Calls that have ended, and count as running until there is a ticket for their return.
	untimed []*Call
	// The bytes of ended and untimed.
	size    int
	ended   records
	dropped int
	pending int
}

const (
	// notRunning is the place of a call that has left the running ones.
	notRunning = -1
	// The service hangs up on a body that is far too large, and a batch without an answer is sent again for ever.
	longestValue = 1 << 20
)

func (b *buffer) begin(call *Call) bool {
	if len(call.operation)+len(call.input)+len(call.context) > longestValue {
		call.operation, call.input, call.context = []byte(unrecordable), []byte("null"), nil
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.isClosed {
		return false
	}
	call.id, call.process, call.place = b.calls, b.processes.take(), len(b.running)
	b.calls++
	b.running = append(b.running, call)
	return true
}

func (b *buffer) end(call *Call) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	switch {
	case call.place == notRunning: // The buffer was closed during the call.
	case call.hasLostResult() || len(call.result) > longestValue || b.size >= b.limit(call.ending):
		b.drop(call, call.ending)
	case call.ending.needsTime() && call.returnTime == noTime:
		b.size += weight(call)
		b.untimed = append(b.untimed, call)
	default:
		b.record(call, call.ending)
	}
}

// limit leaves more room for pending calls, since the service could never resume without their records.
func (b *buffer) limit(how ending) int {
	if how == pending {
		return b.capacity + b.capacity/4
	}
	return b.capacity
}

func (b *buffer) record(call *Call, how ending) {
	b.size += b.ended.add(call, how)
	b.remove(call, how)
}

func (b *buffer) drop(call *Call, how ending) {
	b.dropped++
	b.remove(call, how)
}

func (b *buffer) remove(call *Call, how ending) {
	last := len(b.running) - 1
	b.running[last].place = call.place
	b.running[call.place], b.running[last] = b.running[last], nil
	b.running, call.place = b.running[:last], notRunning
	b.processes.release(call.process, how)
	if how == pending {
		b.pending++
	}
}

func (b *buffer) isClosedUnused() bool {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.isClosed && b.calls == 0
}

func (b *buffer) countUntimed() int {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return len(b.untimed)
}

func (b *buffer) countDropped(count int) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.dropped += count
}

// take fills next, whose memory it uses again. The first untimed calls without a return had ended before
// through was asked for.
func (b *buffer) take(next *report, through int64, untimed int) {
	next.running.reset()
	next.ended.reset()

	b.mutex.Lock()
	for _, call := range b.untimed[:untimed] {
		call.returnTime = through
		b.record(call, call.ending)
	}
	b.untimed, b.size = append([]*Call(nil), b.untimed[untimed:]...), 0
	for _, call := range b.untimed {
		b.size += weight(call)
	}
	next.ended, b.ended = b.ended, next.ended
	next.through, next.dropped, next.pending = through, b.dropped, b.pending
	b.dropped = 0
	stillRunning := append([]*Call(nil), b.running...)
	b.mutex.Unlock()

	for _, call := range stillRunning {
		next.running.add(call, running)
	}
}

// close takes no more calls. A call that is still running stays without a result.
func (b *buffer) close() {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.isClosed = true
	isUntimed := map[*Call]bool{}
	for _, call := range b.untimed {
		isUntimed[call] = true
	}
	for _, call := range append([]*Call(nil), b.running...) {
		if !isUntimed[call] {
			b.record(call, pending)
		}
	}
}

func weight(call *Call) int {
	return len(call.room) + len(call.operation) + len(call.input) + len(call.context) + len(call.result)
}
