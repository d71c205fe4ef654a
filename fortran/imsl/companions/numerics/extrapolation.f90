!> The limit of a sequence, by Wynn's (1956) epsilon algorithm.
module thalweg_imsl_extrapolation
    use thalweg_kinds, only: dp, infinity
    implicit none
    private

    integer, parameter :: remembered = 24

    type, public :: extrapolation
        !> The best estimate so far, its error, and how many terms have come since.
        real(dp) :: limit = 0, error = infinity
        integer :: stale = 0
        !> Rises while the differences do not shrink, and falls faster when they do. The algorithm
        !> would give a finite value to a sequence that diverges, so none is believed meanwhile.
        integer :: growing = 0
        integer, private :: count = 0
        real(dp), private :: terms(remembered) = 0, earlier(2) = infinity
    contains
        procedure :: append
    end type extrapolation

contains

    !> `doubt` is an error in the term that no extrapolation can remove.
    pure subroutine append(self, term, doubt)
        class(extrapolation), intent(inout) :: self
        real(dp), intent(in) :: term, doubt
        real(dp), parameter :: steady = 0.999_dp
        real(dp) :: limit, error
        integer :: n

        if (self%count == remembered) self%terms = eoshift(self%terms, 1)
        n = min(self%count + 1, remembered)
        self%count = n
        self%terms(n) = term
        if (n < 3) return
        associate (t => self%terms)
            self%growing = merge(self%growing + 1, max(0, self%growing - 4), &
                abs(t(n) - t(n - 1)) > steady*abs(t(n - 1) - t(n - 2)))
        end associate
        limit = best_entry(self%terms(:n))
        error = sum(abs(limit - self%earlier)) + doubt
        self%earlier = [limit, self%earlier(1)]
        self%stale = self%stale + 1
        ! Terms that move away from an estimate show that it was premature.
        if (self%growing > 1) self%error = infinity
        if (self%growing > 0 .or. .not. error < self%error) return
        self%limit = limit
        self%error = error
        self%stale = 0
    end subroutine append

    !> The last entry of that even column of the table whose end has settled most.
    pure real(dp) function best_entry(terms) result(best)
        real(dp), intent(in) :: terms(:)
        real(dp) :: before(remembered), column(remembered), next(remembered), change, least
        integer :: n

        n = size(terms)
        before = 0
        column(:n) = terms
        best = terms(n)
        least = abs(terms(n) - terms(n - 1))
        do n = size(terms) - 1, 1, -1
            next(:n) = before(2:n + 1) + 1/(column(2:n + 1) - column(:n))
            before(:n + 1) = column(:n + 1)
            column(:n) = next(:n)
            if (modulo(size(terms) - n, 2) == 1) cycle
            change = abs(column(n) - merge(column(max(n - 1, 1)), best, n > 1))
            if (.not. change <= least) cycle
            least = change
            best = column(n)
        end do
    end function best_entry

end module thalweg_imsl_extrapolation
