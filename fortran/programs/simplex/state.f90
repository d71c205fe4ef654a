!> What the primal and the dual method share: the scaled problem, the basis and its solution.
!>
!> Row i has a logical variable, n + i, that equals its value. The constraints are then
!> [A, -I] x = 0, and everything else is a bound.
module thalweg_simplex_state
    use thalweg_kinds, only: all_finite, dp, infinity, int64
    use thalweg_outcome, only: solver_outcome
    use thalweg_simplex_row_matrix, only: row_matrix
    use thalweg_sparse_lu, only: sparse_lu
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: packed_vector
    use thalweg_status, only: status_numerical_failure
    implicit none
    private

    !> The ways in which a variable can move from where it rests. A basic or fixed one cannot.
    real(dp), parameter, public :: upward = 1, downward = -1, nowhere = 0, either_way = 2

    ! The pivot is found from its row and from its column. If the two differ by this much, half
    ! the digits are lost and the factors are renewed.
    real(dp), parameter :: pivot_agreement = 1.0e-8_dp
    ! Factorizing costs about this many times as much, for each entry, as carrying an update does.
    real(dp), parameter :: factorization_cost = 5

    type, public :: simplex_state
        integer :: m = 0, n = 0
        type(sparse_matrix) :: a
        type(row_matrix) :: rows
        type(sparse_lu) :: factors
        !> A variable in the problem's units is `unit` times its scaled value, and the objective is
        !> objective_unit times its scaled value, plus the constant.
        real(dp), allocatable :: unit(:)
        real(dp) :: objective_unit = 1, constant = 0
        real(dp), allocatable :: true_cost(:), true_lower(:), true_upper(:)
        !> The costs and bounds in force, which may be perturbed or artificial.
        real(dp), allocatable :: cost(:), lower(:), upper(:)
        !> The value (0 if basic), the reduced cost and the freedom of each variable.
        real(dp), allocatable :: x(:), d(:), move(:)
        !> Variable basic(s) is in slot s of the basis, and slot(j) is 0 unless j is basic.
        integer, allocatable :: basic(:), slot(:)
        !> The values and bounds of the basic variables, by slot.
        real(dp), allocatable :: xb(:), lb(:), ub(:)
        !> The multipliers of the rows, as of the last compute_duals.
        real(dp), allocatable :: y(:)
        !> The entering column of the tableau, the leaving row of the inverse and of the tableau.
        type(packed_vector) :: column, inverse_row, row
        type(packed_vector) :: given, found
        real(dp) :: primal_tolerance = 0, dual_tolerance = 0
        !> Whether the factors must be renewed, and whether they have had no update.
        logical :: stale = .true., fresh = .false.
        !> Whether the bounds in force are those of the dual method's first phase.
        logical :: artificial = .false.
        !> What the updates have added to the cost of the iterations since the last factorization.
        real(dp) :: drag = 0
        !> The singular bases so far, and the pivots that failed with nearly fresh factors.
        integer :: setbacks = 0
        !> How often a method has seemed to be finished.
        integer :: finishes = 0
        integer(int64) :: seed = 88172645463325252_int64, deadline = huge(0_int64)
    contains
        procedure, non_overridable :: rest, rest_all, refactor, compute_values, compute_duals
        procedure, non_overridable :: add_column, find_column, find_row, pivot_is_sound, exchange
        procedure, non_overridable :: primal_infeasibility, dual_infeasibility, residual, random
        procedure, non_overridable :: seek_confirmation
    end type simplex_state

contains

    !> Put nonbasic variable j on its upper bound if `high`, or else on its lower; failing that, on
    !> the other one, or at zero.
    pure subroutine rest(self, j, high)
        class(simplex_state), intent(inout) :: self
        integer, value :: j
        logical, value :: high

        if (self%upper(j) < infinity .and. (high .or. self%lower(j) == -infinity)) then
            self%x(j) = self%upper(j)
            self%move(j) = downward
        else if (self%lower(j) > -infinity) then
            self%x(j) = self%lower(j)
            self%move(j) = upward
        else
            self%x(j) = 0
            self%move(j) = either_way
        end if
        if (self%lower(j) == self%upper(j)) self%move(j) = nowhere
    end subroutine rest

    !> After a change of the bounds, put the nonbasic variables on them again. One that has a choice
    !> stays on its side, unless its reduced cost calls for the other.
    pure subroutine rest_all(self)
        class(simplex_state), intent(inout) :: self
        integer :: j

        do j = 1, self%n + self%m
            if (self%slot(j) /= 0) cycle
            call rest(self, j, merge(self%d(j) < 0, self%move(j) == downward, &
                abs(self%d(j)) > self%dual_tolerance))
        end do
    end subroutine rest_all

    !> Factorize the basis, unless that is done. Logical variables replace dependent columns.
    pure subroutine refactor(self, outcome)
        class(simplex_state), intent(inout) :: self
        class(solver_outcome), intent(inout) :: outcome
        real(dp), parameter :: strictest_threshold = 0.9_dp
        integer :: stat, k, s, i, j

        do while (.not. self%fresh)
            call self%factors%factorize(self%a, self%basic, stat)
            call outcome%check_allocation(stat)
            if (stat /= 0) return
            self%fresh = self%factors%found_rank() == self%m
            if (self%fresh) exit
            self%setbacks = self%setbacks + 1
            self%factors%threshold = max(self%factors%threshold, &
                min(strictest_threshold, 2*self%factors%threshold))
            s = 0
            i = 0
            do k = self%factors%found_rank() + 1, self%m
                call self%factors%pair_dependent(s, i)
                j = self%basic(s)
                call swap(self, s, self%n + i)
                call rest(self, j, self%upper(j) - self%xb(s) < self%xb(s) - self%lower(j))
            end do
        end do
        self%stale = .false.
        self%drag = 0
    end subroutine refactor

    !> Put variable q in slot s. The caller then puts the one that was there to rest.
    pure subroutine swap(self, s, q)
        type(simplex_state), intent(inout) :: self
        integer, value :: s, q
        integer :: j

        j = self%basic(s)
        self%slot(j) = 0
        if (self%true_lower(j) < self%true_upper(j)) call self%rows%include(self%a, j)
        call self%rows%exclude(self%a, q)
        self%basic(s) = q
        self%slot(q) = s
        self%x(q) = 0
        self%d(q) = 0
        self%move(q) = nowhere
        self%lb(s) = self%lower(q)
        self%ub(s) = self%upper(q)
    end subroutine swap

    !> Solve for the basic variables or, to `refine` them, for their errors.
    pure subroutine compute_values(self, outcome, refine)
        class(simplex_state), intent(inout) :: self
        class(solver_outcome), intent(inout) :: outcome
        logical, intent(in), optional :: refine
        integer :: s, k

        if (.not. self%fresh .and. self%stale) return
        if (.not. present(refine)) self%xb = 0
        call load_residual(self)
        call self%factors%solve(self%given, self%found, entering=.false.)
        do k = 1, self%found%count
            s = self%found%index(k)
            self%xb(s) = self%xb(s) + self%found%value(k)
        end do
        do s = 1, self%m
            self%lb(s) = self%lower(self%basic(s))
            self%ub(s) = self%upper(self%basic(s))
        end do
        if (.not. all_finite(self%xb)) call outcome%finish(status_numerical_failure)
    end subroutine compute_values

    !> Set `given` to -[A, -I] x.
    pure subroutine load_residual(self)
        type(simplex_state), intent(inout) :: self
        real(dp) :: value
        integer :: i, j, k

        self%given%value(:self%m) = 0
        do j = 1, self%n + self%m
            value = self%x(j)
            if (self%slot(j) /= 0) value = self%xb(self%slot(j))
            if (value == 0) cycle
            do k = self%a%start(j), self%a%start(j + 1) - 1
                i = self%a%index(k)
                self%given%value(i) = self%given%value(i) - value*self%a%value(k)
            end do
        end do
        k = 1
        do i = 1, self%m
            self%given%index(k) = i
            self%given%value(k) = self%given%value(i)
            k = k + merge(1, 0, self%given%value(k) /= 0)
        end do
        self%given%count = k - 1
    end subroutine load_residual

    !> The largest error in an equation, relative to the largest basic variable.
    real(dp) function residual(self)
        class(simplex_state), intent(inout) :: self

        call load_residual(self)
        residual = max(0.0_dp, maxval(abs(self%given%value(:self%given%count))))/ &
            max(1.0_dp, maxval(abs(self%xb)))
    end function residual

    !> Solve for the multipliers or, to `refine` them, for their errors; then for the reduced costs.
    pure subroutine compute_duals(self, outcome, refine)
        class(simplex_state), intent(inout) :: self
        class(solver_outcome), intent(inout) :: outcome
        logical, intent(in), optional :: refine
        integer :: s, j, k

        if (.not. self%fresh .and. self%stale) return
        if (.not. present(refine)) self%y = 0
        k = 1
        do s = 1, self%m
            self%given%index(k) = s
            self%given%value(k) = self%cost(self%basic(s))
            if (present(refine)) self%given%value(k) = reduced_cost(self, self%basic(s))
            k = k + merge(1, 0, self%given%value(k) /= 0)
        end do
        self%given%count = k - 1
        call self%factors%solve_transposed(self%given, self%found)
        do k = 1, self%found%count
            self%y(self%found%index(k)) = self%y(self%found%index(k)) + self%found%value(k)
        end do
        do j = 1, self%n
            self%d(j) = 0
            if (self%slot(j) == 0) self%d(j) = reduced_cost(self, j)
        end do
        self%d(self%n + 1:) = merge(self%cost(self%n + 1:) + self%y, 0.0_dp, &
            self%slot(self%n + 1:) == 0)
        if (.not. all_finite(self%y)) call outcome%finish(status_numerical_failure)
    end subroutine compute_duals

    pure real(dp) function reduced_cost(self, j)
        type(simplex_state), intent(in) :: self
        integer, value :: j
        integer :: k

        reduced_cost = self%cost(j)
        do k = self%a%start(j), self%a%start(j + 1) - 1
            reduced_cost = reduced_cost - self%a%value(k)*self%y(self%a%index(k))
        end do
    end function reduced_cost

    !> Add a multiple of column j to `given`.
    pure subroutine add_column(self, j, multiple)
        class(simplex_state), intent(inout) :: self
        integer, value :: j
        real(dp), value :: multiple
        integer :: k, e

        e = self%given%count
        do k = self%a%start(j), self%a%start(j + 1) - 1
            e = e + 1
            self%given%index(e) = self%a%index(k)
            self%given%value(e) = multiple*self%a%value(k)
        end do
        self%given%count = e
    end subroutine add_column

    !> Form the tableau's column for variable q.
    pure subroutine find_column(self, q)
        class(simplex_state), intent(inout) :: self
        integer, intent(in) :: q

        self%given%count = 0
        call add_column(self, q, 1.0_dp)
        call self%factors%solve(self%given, self%column, entering=.true.)
    end subroutine find_column

    !> Form the tableau's row from the row of the inverse.
    pure subroutine find_row(self)
        class(simplex_state), intent(inout) :: self
        call self%rows%multiply(self%inverse_row, self%row)
    end subroutine find_row

    !> Compare the two values of a pivot. Updated factors that fail are marked as stale; fresh ones
    !> cannot be bettered, so they get away with a few digits.
    logical function pivot_is_sound(self, from_column, from_row) result(sound)
        class(simplex_state), intent(inout) :: self
        real(dp), intent(in) :: from_column, from_row
        real(dp), parameter :: rough_agreement = 1.0e-3_dp

        sound = abs(from_column - from_row) < &
            merge(rough_agreement, pivot_agreement, self%fresh)*abs(from_column)
        if (sound) return
        self%stale = .not. self%fresh
        if (self%factors%updates <= 1) self%setbacks = self%setbacks + 1
    end function pivot_is_sound

    !> A method seems to be finished, which fresh factors must confirm. If they keep denying it, the
    !> rounding errors exceed the tolerances, which then give way. The final check does not.
    pure subroutine seek_confirmation(self)
        class(simplex_state), intent(inout) :: self
        integer, parameter :: tolerated = 25

        self%stale = .true.
        self%finishes = self%finishes + 1
        if (modulo(self%finishes, tolerated) /= 0) return
        self%primal_tolerance = 4*self%primal_tolerance
        self%dual_tolerance = 4*self%dual_tolerance
    end subroutine seek_confirmation

    !> Move variable q by `step`, and exchange it for the one in slot s, which rests on its upper
    !> bound if `high`. The reduced costs move by -dual_step times the row.
    pure subroutine exchange(self, s, q, pivot, step, dual_step, high)
        class(simplex_state), intent(inout) :: self
        integer, intent(in) :: s, q
        real(dp), intent(in) :: pivot
        real(dp), value :: step, dual_step
        logical, intent(in) :: high
        integer :: j, k
        logical :: done

        do k = 1, self%column%count
            j = self%column%index(k)
            self%xb(j) = self%xb(j) - step*self%column%value(k)
        end do
        self%xb(s) = self%x(q) + step
        if (dual_step /= 0) then
            do k = 1, self%row%count
                j = self%row%index(k)
                self%d(j) = self%d(j) - dual_step*self%row%value(k)
            end do
        end if
        j = self%basic(s)
        call swap(self, s, q)
        call rest(self, j, high)
        self%d(j) = -dual_step
        call self%factors%update(s, pivot, done)
        self%fresh = .false.
        ! The average cost of an iteration is least if the drag may grow to match a factorization.
        self%drag = self%drag + self%factors%growth + 4*self%factors%updates
        self%stale = .not. done .or. &
            self%drag > factorization_cost*(self%factors%work + self%a%nonzeros()/4 + 8*self%m)
    end subroutine exchange

    pure real(dp) function primal_infeasibility(self)
        class(simplex_state), intent(in) :: self
        integer :: s

        primal_infeasibility = 0
        do s = 1, self%m
            primal_infeasibility = max(primal_infeasibility, self%lb(s) - self%xb(s), &
                self%xb(s) - self%ub(s))
        end do
    end function primal_infeasibility

    pure real(dp) function dual_infeasibility(self)
        class(simplex_state), intent(in) :: self
        integer :: j

        dual_infeasibility = 0
        do j = 1, self%n + self%m
            dual_infeasibility = max(dual_infeasibility, &
                merge(abs(self%d(j)), -self%move(j)*self%d(j), self%move(j) == either_way))
        end do
    end function dual_infeasibility

    !> A number between 1 and 2, from Marsaglia's xorshift generator.
    real(dp) function random(self)
        class(simplex_state), intent(inout) :: self

        self%seed = ieor(self%seed, shiftl(self%seed, 13))
        self%seed = ieor(self%seed, shiftr(self%seed, 7))
        self%seed = ieor(self%seed, shiftl(self%seed, 17))
        random = 1 + real(shiftr(self%seed, 11), dp)*2.0_dp**(-53)
    end function random

end module thalweg_simplex_state
