package linmon

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func writeMany(cell *Object, count int) {
	for value := 0; value < count; value++ {
		cell.Call("write", value).OK(nil)
	}
}

func TestAHostRegistersJoinsReportsAndLeaves(t *testing.T) {
	service := newFakeService(t)
	options := Options{Token: "secret\n", Host: "a/b c", JoinTimeout: patience, CloseTimeout: patience}
	recorder := must(NewRecorder(service.url, options))
	store := must(recorder.Object("x/y", Registration{Model: "map", UnknownStart: true, Fields: map[string]any{"grace": 1}}))
	check(t, len(service.batches()) > 0)
	before := clock()
	call := store.Call("get", nil, Context("trace", "old"), Key("k"), Context("trace", "t1"), Context("try", 2))
	during := clock()
	call.Hint(7).OK([]byte("v"))
	closeRecorder(t, recorder)

	equal(t, service.registrations, []string{
		`/v1/objects/x%2Fy[Bearer secret]{"grace":1,"model":"map","order":"hosts","start":"unknown","times":"clock"}`,
	})
	record, batches := service.ended()[0], service.batches()
	equal(t, []any{record.F, record.Key, record.Output, record.Hint}, []any{"get", "k", "v", 7})
	equal(t, record.Context, map[string]any{"trace": "t1", "try": 2})
	check(t, before <= record.Call && record.Call <= during && during <= *record.Return, record)
	for number, batch := range batches {
		equal(t, []any{batch.path, batch.number("batch")}, []any{"/v1/objects/x%2Fy/hosts/a%2Fb%20c", number})
		equal(t, batch.query.Has("leave"), number == len(batches)-1)
		if number > 0 {
			equal(t, batch.query.Get("stamp"), fmt.Sprint("s", number))
			heard := batch.number("heard")
			check(t, batches[number-1].number("sent") <= heard && heard <= batch.number("sent"), batch)
		}
	}
}

func TestOnlyTheFirstEndingCountsAndACallWithoutOneIsPending(t *testing.T) {
	service := newFakeService(t)
	recorder, cell := service.cell(Options{})
	call := cell.Call("write", "fail")
	call.Fail()
	call.OK(nil)
	cell.Call("write", "over").Over()
	cell.Call("write", "error").Done(nil, errors.New("timeout"))
	call = cell.Call("write", "closed")
	closeRecorder(t, recorder)
	call.OK(nil)

	var endings []string
	for _, record := range service.ended() {
		endings = append(endings, fmt.Sprintf("%s %s %t", record.Input, record.Type, record.Return != nil))
	}
	equal(t, endings, []string{"fail fail false", "over over true", "error info false", "closed info false"})
	equal(t, service.last().number("pending"), 2)
}

// brokenPromises counts the calls that a batch vouched for and did not have. A call's result is when it
// really began.
func brokenPromises(t *testing.T, service *fakeService, heedsRunning bool) (broken int) {
	all, ended, listed := service.ended(), map[int64]bool{}, map[int64]bool{}
	for _, batch := range service.batches() {
		for _, record := range batch.records {
			check(t, !ended[record.ID], record)
			ended[record.ID], listed[record.ID] = record.Type != "invoke", heedsRunning
		}
		through := float64(batch.number("through"))
		for _, record := range all {
			if record.Output.(float64) < through && !ended[record.ID] && !listed[record.ID] {
				broken++
			}
		}
		if !batch.query.Has("more") {
			listed = map[int64]bool{}
		}
	}
	return broken
}

func TestEachBatchHasEveryCallThatBeganBeforeItsTime(t *testing.T) {
	var counter atomic.Int64
	tickets := func() (int64, error) { return counter.Add(1), nil }
	for _, options := range []Options{{}, {Tickets: tickets}} {
		service := newFakeService(t)
		recorder, cell := service.cell(options)
		longest, began := cell.Call("read", nil), cell.now()
		var clients sync.WaitGroup
		for seed := int64(0); seed < 8; seed++ {
			clients.Add(1)
			go func(pauses *rand.Rand) {
				defer clients.Done()
				for count := 0; count < 2000; count++ {
					call, began := cell.Call("read", nil), cell.now()
					if pauses.Intn(200) == 0 {
						time.Sleep(20 * time.Millisecond)
					}
					call.OK(began)
				}
			}(rand.New(rand.NewSource(seed)))
		}
		clients.Wait()
		service.until(func() bool {
			records := service.attempts[len(service.attempts)-1].records
			return len(records) == 1 && records[0].ID == 0
		})
		longest.OK(began)
		closeRecorder(t, recorder)

		equal(t, len(service.ended()), 16001)
		equal(t, brokenPromises(t, service, true), 0)
		// A client that did not list its running calls would be found out.
		check(t, brokenPromises(t, service, false) > 0)
	}
}

func TestABatchOfASplitReportVouchesOnlyForWhatIsSent(t *testing.T) {
	at := func(times ...int64) (made records) {
		for _, time := range times {
			made.list = append(made.list, record{time, make([]byte, batchSize/2)})
		}
		return made
	}
	var found [][]int64
	for _, batch := range (&report{through: 10, running: at(9, 1, 7), ended: at(8, 12, 3, 11)}).batches() {
		found = append(found, []int64{batch.through, int64(batch.later)})
	}
	equal(t, found, [][]int64{{3, 5}, {8, 3}, {10, 1}, {10, 0}})
}

func TestCallsGoOnWhileTheServiceHangsAndNothingIsLost(t *testing.T) {
	service := newFakeService(t)
	recorder, cell := service.cell(Options{})
	service.pause()
	writeMany(cell, 10000)
	equal(t, len(service.ended()), 0)
	service.resume()
	closeRecorder(t, recorder)
	equal(t, []int{len(service.ended()), service.dropped()}, []int{10000, 0})
}

func TestAFullBufferCountsWhatItDropsAndKeepsRoomForPendingCalls(t *testing.T) {
	service := newFakeService(t)
	recorder, cell := service.cell(Options{BufferSize: 2000})
	service.pause()
	writeMany(cell, 1000)
	for count := 0; count < 100; count++ {
		cell.Call("write", "pending").Pending()
	}
	service.resume()
	closeRecorder(t, recorder)

	ended := service.ended()
	check(t, service.dropped() > 1000)
	equal(t, service.dropped()+len(ended), 1100)
	equal(t, []any{ended[len(ended)-1].Input, service.last().number("pending")}, []any{"pending", 100})
}

func TestABatchIsSentAgainUnchanged(t *testing.T) {
	for _, status := range []int{hangUp, 401, 404, 408, 429, 503} {
		service, status := newFakeService(t), status
		var tried []fakeBatch
		service.decide = func(batch fakeBatch) int {
			if len(batch.records) > 0 {
				if tried = append(tried, batch); len(tried) == 1 {
					return status
				}
			}
			return 200
		}
		recorder, cell := service.cell(Options{})
		writeMany(cell, 1)
		closeRecorder(t, recorder)

		equal(t, tried[1].records, tried[0].records)
		for _, name := range []string{"batch", "through"} {
			equal(t, tried[1].number(name), tried[0].number(name))
		}
		check(t, tried[0].number("sent") < tried[1].number("sent"))
		equal(t, len(service.registrations) == 2, status == 404)
	}
}

func TestTheRestOfARefusedReportCountsAsDropped(t *testing.T) {
	service := newFakeService(t)
	service.decide = func(batch fakeBatch) int {
		for _, record := range batch.records {
			if record.Input == 5000.0 {
				return 413
			}
		}
		return 200
	}
	recorder, cell := service.cell(Options{})
	service.pause()
	writeMany(cell, 10000)
	service.resume()
	closeRecorder(t, recorder)
	check(t, 5000 <= service.dropped() && service.dropped() < 10000, service.dropped())
	equal(t, service.dropped()+len(service.ended()), 10000)
}

func TestNeitherJoiningNorClosingOutwaitsAServiceThatHangs(t *testing.T) {
	service := newFakeService(t)
	service.paused = make(chan struct{})
	recorder, cell := service.cell(Options{JoinTimeout: time.Millisecond, CloseTimeout: time.Millisecond})
	writeMany(cell, 1)
	check(t, recorder.Close() != nil)
	check(t, cell.Join(context.Background()) != nil)
}

func TestARefusedRegistrationIsToldByJoinAndTriedAgain(t *testing.T) {
	service := newFakeService(t)
	service.registrationStatus = 400
	recorder, cell := service.cell(Options{})
	writeMany(cell, 1)
	var refusal *RefusedError
	check(t, errors.As(cell.Join(context.Background()), &refusal))
	equal(t, refusal, RefusedError{400, "no such model"})
	service.locked(func() { service.registrationStatus = 200 })
	closeRecorder(t, recorder)
	equal(t, len(service.ended()), 1)
}

func TestAHostThatWasNeverLetInAndMadeNoCallHasNothingToFlush(t *testing.T) {
	service := newFakeService(t)
	service.registrationStatus = 401
	recorder, _ := service.cell(Options{})
	closeRecorder(t, recorder)
}

func TestAValueThatCannotBeSentNeverPasses(t *testing.T) {
	for _, bad := range []any{math.NaN(), strings.Repeat("x", longestValue)} {
		service := newFakeService(t)
		recorder, cell := service.cell(Options{})
		cell.Call("write", bad).OK(nil)
		cell.Call("read", nil).OK(bad)
		cell.Call("read", nil, Context("bad", func() {})).OK(1)
		closeRecorder(t, recorder)
		ended := service.ended()
		equal(t, []any{len(ended), ended[0].F, ended[1].Output, service.dropped()}, []any{2, "(unrecordable)", 1, 1})
	}
}

func TestAHostJoinsAlthoughItCannotDrawATicket(t *testing.T) {
	service := newFakeService(t)
	down := func() (int64, error) { return 0, errors.New("timeout") }
	recorder, _ := service.cell(Options{Tickets: down, CloseTimeout: time.Millisecond})
	check(t, recorder.Close() != nil)
	equal(t, []int64{int64(len(service.batches())), service.last().number("through")}, []int64{1, 0})
}

func TestACounterThatFailsWidensACallAndOneThatGoesBackIsAGap(t *testing.T) {
	for _, fault := range []error{errors.New("timeout"), nil} {
		service, fault := newFakeService(t), fault
		var counter atomic.Int64
		var isBroken atomic.Bool
		recorder, cell := service.cell(Options{Tickets: func() (int64, error) {
			if isBroken.Load() {
				return 0, fault
			}
			return counter.Add(1), nil
		}})
		isBroken.Store(true)
		cell.Call("read", nil).OK(5)
		last := counter.Add(1e6) - 1e6
		isBroken.Store(false)
		closeRecorder(t, recorder)

		record := service.ended()[0]
		check(t, 0 < record.Call && record.Call <= last && *record.Return > 1e6 && record.Output == 5.0, record)
		check(t, !service.last().query.Has("sent"))
		equal(t, service.dropped() >= 2, fault == nil)
	}
}

func TestACallAfterClosingJoinsAgain(t *testing.T) {
	service := newFakeService(t)
	recorder, cell := service.cell(Options{})
	closeRecorder(t, recorder)
	firstRun := service.last().query.Get("run")
	writeMany(cell, 1)
	closeRecorder(t, recorder)
	equal(t, len(service.ended()), 1)
	check(t, service.last().query.Has("leave") && service.last().query.Get("run") != firstRun)
}

func TestMisuseIsAnError(t *testing.T) {
	service := newFakeService(t)
	for _, url := range []string{"", "localhost:9464", "ftp://127.0.0.1", "http://me:pw@127.0.0.1"} {
		_, err := NewRecorder(url, Options{})
		check(t, err != nil, url)
	}
	for _, options := range []Options{{Token: "a\nb"}, {Host: "a\n"}, {BufferSize: -1}} {
		_, err := NewRecorder(service.url, options)
		check(t, err != nil, options)
	}
	recorder, cell := service.cell(Options{})
	check(t, must(recorder.Object("cell", Registration{Model: "register"})) == cell)
	_, err := recorder.Object("cell", Registration{Model: "map"})
	check(t, err != nil)
	closeRecorder(t, recorder)
}
