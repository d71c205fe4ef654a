!> The primal method's choice of an entering variable: by the least reduced cost, or by the steepest
!> edge in the space of some reference variables (Forrest and Goldfarb 1992).
module thalweg_primal_pricing
    use thalweg_kinds, only: dp
    use thalweg_simplex_state, only: either_way, simplex_state
    implicit none
    private

    ! Cancellation in the update must not make a weight vanish.
    real(dp), parameter :: least_weight = 1.0e-4_dp

    type, public :: primal_pricing
        private
        logical :: steepest = .true.
        !> The squared length of each edge, and 1 for each reference variable or else 0.
        real(dp), allocatable :: weight(:), reference(:), products(:)
        !> Partial pricing goes on from here.
        integer :: last_priced = 0
    contains
        procedure, non_overridable :: create, choose, update_weights
    end type primal_pricing

contains

    !> For the basis of logical variables the true lengths are known. For another, the nonbasic
    !> variables are the reference, which makes every length 1.
    subroutine create(self, state, steepest, stat)
        class(primal_pricing), intent(out) :: self
        type(simplex_state), intent(in) :: state
        logical, intent(in) :: steepest
        integer, intent(out) :: stat
        integer :: j

        self%steepest = steepest
        allocate (self%weight(state%n + state%m), self%reference(state%n + state%m), &
            self%products(state%m), stat=stat)
        if (stat /= 0) return
        self%weight = 1
        self%products = 0
        self%reference(:) = merge(1, 0, state%slot == 0)
        if (.not. steepest .or. any(state%basic <= state%n)) return
        self%reference = 1
        do j = 1, state%n
            self%weight(j) = 1 + sum(state%a%value(state%a%start(j):state%a%start(j + 1) - 1)**2)
        end do
    end subroutine create

    !> The best of the next so many candidates, or 0 if there is none.
    pure subroutine choose(self, state, candidates, best)
        class(primal_pricing), intent(inout) :: self
        type(simplex_state), intent(in) :: state
        integer, intent(in) :: candidates
        integer, intent(out) :: best
        real(dp) :: gain, most
        integer :: j, k, found

        best = 0
        most = 0
        found = 0
        j = self%last_priced
        do k = 1, size(self%weight)
            j = merge(1, j + 1, j == size(self%weight))
            gain = merge(abs(state%d(j)), -state%move(j)*state%d(j), state%move(j) == either_way)
            if (gain <= state%dual_tolerance) cycle
            if (gain**2 > most*self%weight(j)) then
                most = gain**2/self%weight(j)
                best = j
            end if
            found = found + 1
            if (found == candidates) exit
        end do
        self%last_priced = j
    end subroutine choose

    !> Update the weights for variable q entering slot p, before the basis changes.
    pure subroutine update_weights(self, state, p, q, pivot)
        class(primal_pricing), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        integer, intent(in) :: p, q
        real(dp), intent(in) :: pivot
        real(dp) :: entering, ratio, product
        integer :: j, k, e

        if (.not. self%steepest) return
        e = 0
        do k = 1, state%column%count
            state%given%index(e + 1) = state%column%index(k)
            state%given%value(e + 1) = state%column%value(k)
            e = e + int(self%reference(state%basic(state%column%index(k))))
        end do
        state%given%count = e
        entering = self%reference(q) + sum(state%given%value(:e)**2)
        call state%factors%solve_transposed(state%given, state%found)
        do k = 1, state%found%count
            self%products(state%found%index(k)) = state%found%value(k)
        end do
        do k = 1, state%row%count
            j = state%row%index(k)
            ratio = state%row%value(k)/pivot
            product = 0
            do e = state%a%start(j), state%a%start(j + 1) - 1
                product = product + state%a%value(e)*self%products(state%a%index(e))
            end do
            self%weight(j) = max(self%weight(j) + ratio*(ratio*entering - 2*product), &
                self%reference(j) + self%reference(q)*ratio**2, least_weight)
        end do
        self%weight(state%basic(p)) = max(entering/pivot**2, least_weight)
        do k = 1, state%found%count
            self%products(state%found%index(k)) = 0
        end do
    end subroutine update_weights

end module thalweg_primal_pricing
