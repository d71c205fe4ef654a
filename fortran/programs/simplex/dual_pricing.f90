!> The dual method's choice of a leaving variable, by steepest edge (Forrest and Goldfarb 1992).
!>
!> A slot's merit is its squared infeasibility over the squared norm of its row of the inverse. An
!> iteration changes the merits only where its columns have nonzeros, so the best are kept on a
!> short list (Hall and McKinnon 2005) and the choice need not look at every slot.
module thalweg_dual_pricing
    use thalweg_kinds, only: dp
    use thalweg_simplex_state, only: simplex_state
    use thalweg_sparse_storage, only: packed_vector
    implicit none
    private

    ! Cancellation in the update must not make a weight vanish.
    real(dp), parameter :: least_weight = 1.0e-4_dp

    type, public :: dual_pricing
        real(dp), allocatable :: weight(:)
        real(dp), allocatable, private :: merit(:), products(:)
        !> list(:count) has every slot whose merit exceeds the cutoff, and listed says which it has.
        integer, allocatable, private :: list(:), listed(:)
        integer, private :: count = 0
        real(dp), private :: cutoff = 0
        !> Entries of the list that were read since it was last shortened.
        integer, private :: effort = 0
    contains
        procedure, non_overridable :: create, reset, choose, review, review_slot, update_weights
    end type dual_pricing

contains

    !> The weights are exact for the basis of logical variables, and a guess for any other.
    subroutine create(self, m, stat)
        class(dual_pricing), intent(out) :: self
        integer, intent(in) :: m
        integer, intent(out) :: stat

        allocate (self%weight(m), self%merit(m), self%products(m), self%list(m + 1), &
            self%listed(m), stat=stat)
        if (stat == 0) self%weight = 1
    end subroutine create

    !> List every infeasible slot.
    pure subroutine reset(self, state)
        class(dual_pricing), intent(inout) :: self
        type(simplex_state), intent(in) :: state
        integer :: s

        self%count = 0
        self%cutoff = 0
        self%effort = 0
        self%listed = 0
        do s = 1, state%m
            call review_slot(self, state, s)
        end do
    end subroutine reset

    !> Bring the merits up to date where a vector has nonzeros.
    pure subroutine review(self, state, changed)
        class(dual_pricing), intent(inout) :: self
        type(simplex_state), intent(in) :: state
        type(packed_vector), intent(in) :: changed

        call rate(changed%count, changed%index, state%xb, state%lb, state%ub, self%weight, &
            state%primal_tolerance, self%cutoff, self%merit, self%listed, self%list, self%count)
    end subroutine review

    pure subroutine review_slot(self, state, s)
        class(dual_pricing), intent(inout) :: self
        type(simplex_state), intent(in) :: state
        integer, value :: s

        call rate(1, [s], state%xb, state%lb, state%ub, self%weight, state%primal_tolerance, &
            self%cutoff, self%merit, self%listed, self%list, self%count)
    end subroutine review_slot

    !> Written without branches, which would be hard to predict.
    pure subroutine rate(n, slots, x, lower, upper, weight, tolerance, cutoff, merit, listed, &
        list, count)
        integer, value :: n
        integer, intent(in) :: slots(n)
        real(dp), intent(in) :: x(*), lower(*), upper(*), weight(*)
        real(dp), value :: tolerance, cutoff
        real(dp), intent(inout) :: merit(*)
        integer, intent(inout) :: listed(*), list(*), count
        real(dp) :: excess
        integer :: k, s, new

        do k = 1, n
            s = slots(k)
            excess = max(lower(s) - x(s), x(s) - upper(s), 0.0_dp)
            merit(s) = (0.5_dp - sign(0.5_dp, tolerance - excess))*excess**2/weight(s)
            new = iand(merge(1, 0, merit(s) > cutoff), 1 - listed(s))
            listed(s) = listed(s) + new
            list(count + 1) = s
            count = count + new
        end do
    end subroutine rate

    !> The slot of greatest merit, or 0 if all are feasible.
    pure subroutine choose(self, state, best)
        class(dual_pricing), intent(inout) :: self
        type(simplex_state), intent(in) :: state
        integer, intent(out) :: best

        if (self%effort > 4*state%m) call shorten(self, 50 + nint(sqrt(real(state%m))))
        call read_list(self, best)
        if (best /= 0 .or. self%cutoff == 0) return
        call reset(self, state)
        call read_list(self, best)
    end subroutine choose

    !> Find the best on the list, and strike off those that have fallen below the cutoff.
    pure subroutine read_list(self, best)
        type(dual_pricing), intent(inout) :: self
        integer, intent(out) :: best
        real(dp) :: most, least
        integer :: k, s, kept

        best = 0
        most = 0
        least = max(self%cutoff, tiny(least))
        kept = 0
        do k = 1, self%count
            s = self%list(k)
            self%list(kept + 1) = s
            self%listed(s) = merge(1, 0, self%merit(s) >= least)
            kept = kept + self%listed(s)
            if (self%merit(s) > most) then
                most = self%merit(s)
                best = s
            end if
        end do
        if (kept == 0) best = 0
        self%effort = self%effort + self%count
        self%count = kept
    end subroutine read_list

    !> Raise the cutoff to the best of a sample, which about `wanted` slots are expected to exceed.
    pure subroutine shorten(self, wanted)
        type(dual_pricing), intent(inout) :: self
        integer, intent(in) :: wanted
        integer :: k, s, kept

        self%effort = 0
        if (self%count < 4*wanted) return
        do k = 1, self%count, wanted
            self%cutoff = max(self%cutoff, self%merit(self%list(k)))
        end do
        kept = 0
        do k = 1, self%count
            s = self%list(k)
            self%list(kept + 1) = s
            self%listed(s) = merge(1, 0, self%merit(s) > self%cutoff .or. &
                (self%merit(s) == self%cutoff .and. kept < wanted))
            kept = kept + self%listed(s)
        end do
        self%count = kept
    end subroutine shorten

    !> Update the weights for a pivot in slot p, before the basis changes.
    pure subroutine update_weights(self, state, p, pivot)
        class(dual_pricing), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        integer, intent(in) :: p
        real(dp), intent(in) :: pivot
        real(dp) :: new_weight, factor, alpha
        integer :: k, s

        new_weight = self%weight(p)/pivot**2
        if (state%column%count > 1) then
            call state%factors%solve_at(state%inverse_row, state%column, self%products)
            factor = 2/pivot
            do k = 1, state%column%count
                s = state%column%index(k)
                alpha = state%column%value(k)
                self%weight(s) = max(least_weight, &
                    self%weight(s) + alpha*(alpha*new_weight - factor*self%products(k)))
            end do
        end if
        self%weight(p) = max(least_weight, new_weight)
    end subroutine update_weights

end module thalweg_dual_pricing
