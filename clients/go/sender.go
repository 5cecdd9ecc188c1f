package linmon

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"time"
)

const (
	reportInterval = 50 * time.Millisecond
	shortestRetry  = 50 * time.Millisecond
	retrySpread    = 150 * time.Millisecond
)

// A sender is one run of one host: it registers an object, joins, reports its calls, and leaves. It posts
// from a goroutine of its own, and recording touches nothing but the buffer.
type sender struct {
	buffer
	object   *Object
	batchURL string

	closeOnce sync.Once
	closing   chan struct{}
	// It ends when the time for closing is up.
	ctx    context.Context
	giveUp context.CancelFunc
	left   chan struct{}

	// answered is closed once the service has taken a batch or has refused this host.
	answerOnce  sync.Once
	answered    chan struct{}
	answerMutex sync.Mutex
	refusal     *RefusedError

	// Only the goroutine uses these.
	isRegistered, hasPosted, hasJoined bool
	batch                              int64
	setbacks                           int64
	gapsToDeclare                      int
	stamp                              string
	latest                             report
}

func startSender(object *Object) *sender {
	recorder := object.recorder
	s := &sender{
		buffer:   buffer{capacity: recorder.options.BufferSize},
		object:   object,
		setbacks: object.setbacks(),
		batchURL: fmt.Sprintf("%s/hosts/%s?run=%s",
			recorder.service.objectURL(object.name), url.PathEscape(recorder.options.Host), randomName()),
		closing:  make(chan struct{}),
		left:     make(chan struct{}),
		answered: make(chan struct{}),
	}
	s.ctx, s.giveUp = context.WithCancel(context.Background())
	go s.work()
	return s
}

func (s *sender) join(ctx context.Context) error {
	select {
	case <-s.answered:
	case <-s.ctx.Done():
	case <-ctx.Done():
	}
	if !isClosed(s.answered) {
		if err := ctx.Err(); err != nil {
			return err
		}
		return errors.New("linmon: the recorder was closed before it had joined")
	}
	s.answerMutex.Lock()
	defer s.answerMutex.Unlock()
	if s.refusal != nil {
		return s.refusal
	}
	return nil
}

func (s *sender) close() {
	s.closeOnce.Do(func() {
		s.buffer.close()
		close(s.closing)
	})
}

func (s *sender) waitClosed(ctx context.Context) error {
	defer s.giveUp()
	select {
	case <-s.left:
	case <-s.ctx.Done():
	case <-ctx.Done():
	}
	if isClosed(s.left) {
		return nil
	}
	s.object.warnings.warn("closed before the service had everything, so the verdict can be unknown")
	return fmt.Errorf("linmon: object %q was closed before the service had everything", s.object.name)
}

func (s *sender) work() {
	for !isClosed(s.closing) {
		s.report(false)
		select {
		case <-s.closing:
		case <-time.After(reportInterval):
		}
	}
	// A refused report is counted as dropped in the next, which has to come before the host leaves.
	for _, leave := range []bool{false, true} {
		for !s.isNeedless() && !s.report(leave) {
			if !s.pause() {
				return
			}
		}
	}
	close(s.left)
}

// isNeedless says whether the service has not heard of this host, and will never have to.
func (s *sender) isNeedless() bool { return !s.hasPosted && s.isClosedUnused() }

// report says whether the service has taken a whole report.
func (s *sender) report(leave bool) bool {
	untimed := s.countUntimed()
	through := s.object.now()
	if through == noTime {
		if s.batch > 0 {
			return false
		}
		// The service has to learn of this host even so, or its writes would look like violations.
		through, untimed = 0, 0
	}
	s.take(&s.latest, through, untimed)
	dropped, unsent := s.latest.dropped, len(s.latest.ended.list)
	if dropped > 0 {
		s.object.warnings.warn("%d calls were dropped, which leaves a gap", dropped)
	}
	if setbacks := s.object.setbacks(); setbacks != s.setbacks {
		// The next report can still have calls that began while the counter was behind.
		s.setbacks, s.gapsToDeclare = setbacks, 2
	}
	if s.gapsToDeclare > 0 {
		s.gapsToDeclare--
		dropped++
	}
	for _, batch := range s.latest.batches() {
		query := fmt.Sprintf("&batch=%d&through=%d&dropped=%d&pending=%d",
			s.batch, batch.through, dropped, s.latest.pending)
		if batch.later > 0 {
			query += "&more=true"
		} else if leave {
			query += "&leave=true"
		}
		s.batch++
		if !s.deliver(query, batch.body()) {
			s.countDropped(dropped + unsent)
			return false
		}
		if dropped = 0; batch.later < unsent {
			unsent = batch.later
		}
	}
	return true
}

// deliver sends a batch until the service takes it or says that it never will, or the time is up.
func (s *sender) deliver(query string, body []byte) bool {
	warn := s.object.warnings.warn
	for {
		answer, err := s.post(query, body)
		var refusal *RefusedError
		switch {
		case s.ctx.Err() != nil:
			return false
		case errors.As(err, &refusal):
			s.refused(refusal)
		case err != nil:
			warn("%v; calls wait in the buffer", err)
		case answer.code == http.StatusOK && answer.Status != "":
			if answer.Warning != "" {
				warn("the service warns: %q", answer.Warning)
			}
			s.hasJoined = true
			s.announce(nil)
			return true
		case answer.code == http.StatusBadRequest || answer.code == http.StatusRequestEntityTooLarge:
			warn("a batch is lost: %v", answer.refusal())
			if !s.hasJoined {
				s.announce(answer.refusal())
			}
			return false
		case answer.code == http.StatusNotFound:
			s.isRegistered = false
		case answer.code != http.StatusTooManyRequests:
			s.refused(answer.refusal())
		}
		if s.isNeedless() || !s.pause() {
			return false
		}
	}
}

// post registers the object if need be. With a clock, each request and its answer tell the service how this
// clock relates to its own.
func (s *sender) post(query string, body []byte) (*answer, error) {
	ctx, cancel := context.WithTimeout(s.ctx, answerTimeout)
	defer cancel()
	service := s.object.recorder.service
	if !s.isRegistered {
		answer, err := service.request(ctx, http.MethodPut, service.objectURL(s.object.name), s.object.registration)
		if err != nil {
			return nil, err
		}
		if answer.code != http.StatusOK && answer.code != http.StatusCreated {
			return nil, answer.refusal()
		}
		s.isRegistered = true
	}
	s.hasPosted = true
	if s.object.tickets != nil {
		return service.request(ctx, http.MethodPost, s.batchURL+query, body)
	}
	target := fmt.Sprintf("%s%s%s&sent=%d", s.batchURL, query, s.stamp, clock())
	answer, err := service.request(ctx, http.MethodPost, target, body)
	if heard := clock(); err == nil && answer.Stamp != "" {
		s.stamp = fmt.Sprintf("&heard=%d&stamp=%s", heard, url.QueryEscape(answer.Stamp))
	}
	return answer, err
}

func (s *sender) refused(refusal *RefusedError) {
	s.object.warnings.warn("refused, and trying again: %v", refusal)
	status := refusal.Status
	if status < 500 && status != http.StatusRequestTimeout && status != http.StatusTooManyRequests {
		s.announce(refusal)
	}
}

// announce tells join that the service has taken a batch, or has refused this host.
func (s *sender) announce(refusal *RefusedError) {
	s.answerMutex.Lock()
	s.refusal = refusal
	s.answerMutex.Unlock()
	s.answerOnce.Do(func() { close(s.answered) })
}

// pause waits before another attempt, and says whether there is time for one. The clock's low bits keep hosts
// from coming back all at once.
func (s *sender) pause() bool {
	select {
	case <-time.After(shortestRetry + time.Duration(clock()%1000)*retrySpread/1000):
		return true
	case <-s.ctx.Done():
		return false
	}
}

func isClosed(channel <-chan struct{}) bool {
	select {
	case <-channel:
		return true
	default:
		return false
	}
}

func randomName() string {
	var name [8]byte
	if _, err := rand.Read(name[:]); err != nil {
		return fmt.Sprintf("%x", time.Now().UnixNano())
	}
	return hex.EncodeToString(name[:])
}
