package linmon

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// A sink is what an object hands its calls to: the service, or a file.
type sink interface {
	// begin says false if the sink is closed.
	begin(call *Call) bool
	end(call *Call)
	// join waits until calls can be recorded without a gap.
	join(ctx context.Context) error
	// close takes no more calls, and begins to flush.
	close()
	// waitClosed waits for that flush, and gives it up when ctx ends.
	waitClosed(ctx context.Context) error
}

// Object is one shared object, as this process sees it. It is safe for concurrent use.
type Object struct {
	name         string
	registration []byte
	recorder     *Recorder
	warnings     *warnings
	// It is nil if the times come from the clock.
	tickets *tickets

	opening sync.Mutex
	current atomic.Pointer[sink]
}

func newObject(recorder *Recorder, name string, registration []byte) *Object {
	object := &Object{name: name, registration: registration, recorder: recorder}
	object.warnings = newWarnings(name, recorder.options.Logf)
	if recorder.options.Tickets != nil {
		object.tickets = newTickets(recorder.options.Tickets, object.warnings)
	}
	return object
}

// Join waits until the service knows of this host, or ctx ends. It gives a *RefusedError if the service turns
// down the token or the registration.
func (o *Object) Join(ctx context.Context) error {
	return (*o.current.Load()).join(ctx)
}

// Report gives the service's report on the calls of all hosts so far. The service takes up to wait to get
// that far.
func (o *Object) Report(ctx context.Context, wait time.Duration) (*Report, error) {
	if o.recorder.service == nil {
		return nil, errors.New("linmon: a history file has no report: give it to `linmon check`")
	}
	joining, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	if err := o.Join(joining); err != nil {
		return nil, fmt.Errorf("linmon: this host has not joined, so a report would leave out its calls: %w", err)
	}
	return o.recorder.service.report(ctx, o.name, wait)
}

// open begins a run: the first, or one that follows the closed one. Other goroutines wait here for the join.
func (o *Object) open(closed *sink) *sink {
	o.opening.Lock()
	defer o.opening.Unlock()
	if current := o.current.Load(); current != closed {
		return current
	}
	options := o.recorder.options
	if closed != nil {
		o.warnings.warn("a call is made after the recorder was closed, so it joins again")
		ctx, cancel := context.WithTimeout(context.Background(), options.CloseTimeout)
		defer cancel()
		_ = (*closed).waitClosed(ctx) // Close reports this error.
	}

	var opened sink
	if o.recorder.service == nil {
		opened = openHistory(o)
	} else {
		opened = startSender(o)
	}
	ctx, cancel := context.WithTimeout(context.Background(), options.JoinTimeout)
	defer cancel()
	if errors.Is(opened.join(ctx), context.DeadlineExceeded) && options.JoinTimeout > 0 {
		o.warnings.warn("going on without having joined, which leaves a gap")
	}
	o.current.Store(&opened)
	return &opened
}

func (o *Object) setbacks() int64 {
	if o.tickets == nil {
		return 0
	}
	return o.tickets.setbacks.Load()
}

// now is the present time, or noTime if no ticket can be drawn.
func (o *Object) now() int64 {
	if o.tickets != nil {
		return o.tickets.draw()
	}
	return clock()
}
