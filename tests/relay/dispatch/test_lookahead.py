from broker.relay.dispatch.lookahead import AHEAD_SECONDS, Lookahead


class Timed:
    def __init__(self):
        self.now = 0.0
        self.lookahead = Lookahead(lambda: self.now)

    def work(self, seconds, attempts):
        self.lookahead.working(True)
        self.now += seconds
        self.lookahead.ended += attempts
        return self.lookahead.attempts()

    def rest(self, seconds):
        self.lookahead.working(False)
        self.now += seconds
        return self.lookahead.attempts()


def test_a_fast_dispatcher_holds_only_what_it_will_soon_start():
    assert abs(Timed().work(0.1, 400) - 4000 * AHEAD_SECONDS) <= 1


def test_a_dispatcher_that_ran_dry_is_not_thought_slow():
    dispatcher = Timed()
    assert dispatcher.work(0.05, 200) == dispatcher.rest(0.1)


def test_an_ordinary_dispatcher_holds_no_more_than_it_has_just_sent():
    assert Timed().work(0.07, 4) == 3
    assert Timed().work(0.0001, 4) == 4


def test_a_gateway_that_starts_to_hang_soon_holds_nothing():
    dispatcher = Timed()
    assert dispatcher.work(0.05, 200)
    assert dispatcher.work(0.07, 0) == 0


def test_the_pace_of_an_earlier_alert_is_forgotten():
    dispatcher = Timed()
    assert dispatcher.work(0.05, 200)
    assert [dispatcher.rest(0.1) > 0 for _ in range(4)] == [True, True, False, False]
