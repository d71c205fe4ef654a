!> Linear constraints as callers state them, and what a solver says of them at the end.
module thalweg_linear_rows
    use thalweg_bounds, only: check_bounds
    use thalweg_kinds, only: dp, is_finite, not_a_number
    use thalweg_outcome, only: solver_outcome
    use thalweg_text, only: text
    implicit none
    private

    !> The first group of constraints that leaves no point: the equations, among which are equal
    !> bounds; those with the other bounds; or those with the inequalities too.
    integer, parameter, public :: no_conflict = 0, among_equations = 1, with_bounds = 2, &
        with_inequalities = 3

    !> lower <= matrix x <= upper. An absent limit is infinite, and equal limits make an equation.
    type, public :: linear_constraints
        real(dp), allocatable :: matrix(:, :), lower(:), upper(:)
    contains
        procedure, non_overridable :: check
    end type linear_constraints

    type, public :: constraint_report
        !> gradient = matrix' multipliers + bound_multipliers + residual. So a multiplier is
        !> positive at a lower limit, negative at an upper one, and zero if neither is active.
        real(dp), allocatable :: multipliers(:), bound_multipliers(:), residual(:)
        !> The active set, whose normals are independent: -1 at a lower limit, 1 at an upper limit
        !> or for an equation, and 0 elsewhere.
        integer, allocatable :: sides(:), bound_sides(:)
        !> The most by which a row passes a limit.
        real(dp) :: violation = not_a_number
        integer :: conflict = no_conflict
        !> Whether the equations leave a single point.
        logical :: determined = .false.
    contains
        procedure, non_overridable :: list_active
    end type constraint_report

contains

    !> Refuse constraints that are not well formed for n variables.
    pure subroutine check(self, n, outcome)
        class(linear_constraints), intent(in) :: self
        integer, intent(in) :: n
        class(solver_outcome), intent(inout) :: outcome

        if (.not. (allocated(self%matrix) .and. allocated(self%lower) .and. &
            allocated(self%upper))) then
            call outcome%refuse("The constraints need a matrix, lower limits and upper limits.")
        else if (size(self%matrix, 2) /= n) then
            call outcome%refuse("The constraints' matrix has "// &
                trim(text(size(self%matrix, 2)))//" columns, but x has "//trim(text(n))// &
                " elements.")
        else if (any([size(self%lower), size(self%upper)] /= size(self%matrix, 1))) then
            call outcome%refuse("The constraints need a lower and an upper limit for each row.")
        else if (.not. all(is_finite(self%matrix))) then
            call outcome%refuse("The constraints' matrix holds a NaN or an infinity.")
        else
            call check_bounds(self%lower, self%upper, "row", outcome, "The limits")
        end if
    end subroutine check

    !> The active set as Powell (1989) numbers it: the m rows, the n lower bounds, and the n upper.
    !> A lower bound is read as -x <= -lower, which turns the sign of its multiplier. The
    !> multipliers are left unallocated if there is no memory.
    pure subroutine list_active(self, indices, multipliers)
        class(constraint_report), intent(in) :: self
        integer, allocatable, intent(out) :: indices(:)
        real(dp), allocatable, intent(out) :: multipliers(:)
        integer :: i, k, m, n, side, stat

        m = size(self%sides)
        n = size(self%bound_sides)
        k = count(self%sides /= 0) + count(self%bound_sides /= 0)
        allocate (indices(k), stat=stat)
        if (stat == 0) allocate (multipliers(k), stat=stat)
        if (stat /= 0) return
        k = 0
        do i = 1, m
            if (self%sides(i) == 0) cycle
            k = k + 1
            indices(k) = i
            multipliers(k) = self%multipliers(i)
        end do
        do side = -1, 1, 2
            do i = 1, n
                if (self%bound_sides(i) /= side) cycle
                k = k + 1
                indices(k) = m + merge(n, 0, side > 0) + i
                multipliers(k) = side*self%bound_multipliers(i)
            end do
        end do
    end subroutine list_active

end module thalweg_linear_rows
