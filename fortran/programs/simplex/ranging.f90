!> How far each cost and each right-hand side can move, alone, before the optimal basis changes
!> (Chvatal 1983, chapter 10).
module thalweg_ranging
    use thalweg_kinds, only: dp, infinity
    use thalweg_linear_types, only: at_lower, at_upper, in_basis, linear_program
    use thalweg_linear_validation, only: validate_problem
    use thalweg_options, only: basic_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_status, only: status_optimal
    use thalweg_tableau, only: tableau
    implicit none
    private
    public :: find_ranges

    type, extends(solver_outcome), public :: ranging_outcome
        !> The least and the greatest value of each cost, n by 2, and of each row's limit, m by 2.
        !> That is the active limit, or both those of an equation, or else the nearer one.
        real(dp), allocatable :: cost(:, :), rhs(:, :)
    end type ranging_outcome

contains

    !> `basis` and `reduced_costs`, which end with the duals, are those of an optimal solution.
    subroutine find_ranges(problem, basis, reduced_costs, options, outcome)
        type(linear_program), intent(in) :: problem
        integer, intent(in) :: basis(:)
        real(dp), intent(in) :: reduced_costs(size(basis))
        type(basic_options), intent(in) :: options
        type(ranging_outcome), intent(out) :: outcome
        type(tableau) :: t
        real(dp) :: room(2), sense
        integer :: j, n, slot, stat

        call validate_problem(problem, outcome)
        if (outcome%running()) call t%build(problem, basis, outcome)
        if (.not. outcome%running()) return
        n = problem%matrix%columns
        allocate (outcome%cost(n, 2), outcome%rhs(problem%matrix%rows, 2), stat=stat)
        call outcome%check_allocation(stat)
        sense = merge(-1, 1, problem%maximize)
        slot = 0
        do j = 1, size(basis)
            call options%poll(outcome)
            if (.not. outcome%running()) return
            if (basis(j) == in_basis) slot = slot + 1
            if (j > n) then
                outcome%rhs(j - n, :) = t%unit(j)*limit_range(t, basis(j), j)
            else
                room = cost_room(t, basis, reduced_costs, sense, j, slot)/t%unit(j)
                outcome%cost(j, :) = problem%cost(j) + merge(-room([2, 1]), room, problem%maximize)
            end if
        end do
        call outcome%finish(status_optimal)
    end subroutine find_ranges

    !> The changes in a cost to be minimized that leave every reduced cost its sign.
    function cost_room(t, basis, reduced_costs, sense, j, slot) result(room)
        type(tableau), intent(inout) :: t
        integer, intent(in) :: basis(:), j, slot
        real(dp), intent(in) :: reduced_costs(:), sense
        real(dp) :: room(2)
        integer :: k

        room = [-infinity, infinity]
        if (basis(j) /= in_basis) then
            call keep_sign(j, 1.0_dp)
            return
        end if
        call t%select(slot)
        call t%find_row()
        do k = 1, t%rates%count
            call keep_sign(t%rates%index(k), t%rates%value(k))
        end do
    contains
        subroutine keep_sign(i, rate)
            integer, intent(in) :: i
            real(dp), intent(in) :: rate

            if (t%lower(i) == t%upper(i)) return
            call keep_within(sense*reduced_costs(i)*t%unit(i), rate, &
                merge(-infinity, 0.0_dp, basis(i) == at_upper), &
                merge(infinity, 0.0_dp, basis(i) == at_lower), room)
        end subroutine keep_sign
    end function cost_room

    !> The values of a row's limit that leave every basic variable within its bounds.
    function limit_range(t, place, j) result(range)
        type(tableau), intent(inout) :: t
        integer, intent(in) :: place, j
        real(dp) :: range(2)
        integer :: i, k

        range = [-infinity, infinity]
        associate (value => t%value(j), lower => t%lower(j), upper => t%upper(j))
            if (lower == -infinity .and. upper == infinity) return
            if (place == in_basis) then
                if (upper - value <= value - lower .or. lower == upper) range(1) = min(value, upper)
                if (upper - value > value - lower .or. lower == upper) range(2) = max(value, lower)
                if (lower == upper) range = lower
                return
            end if
            call t%find_column(j)
            do k = 1, t%rates%count
                i = t%rates%index(k)
                call keep_within(t%value(i), t%rates%value(k), t%lower(i), t%upper(i), range)
            end do
            range = value + range
            if (lower < upper .and. place == at_upper) range(1) = max(range(1), lower)
            if (lower < upper .and. place == at_lower) range(2) = min(range(2), upper)
        end associate
    end function limit_range

    !> Narrow the room for t so that value + t*rate stays within its limits, or no further out.
    pure subroutine keep_within(value, rate, lower, upper, room)
        real(dp), intent(in) :: value, rate, lower, upper
        real(dp), intent(inout) :: room(2)
        real(dp) :: ends(2)

        ends = [min(lower - value, 0.0_dp), max(upper - value, 0.0_dp)]/rate
        room = [max(room(1), minval(ends)), min(room(2), maxval(ends))]
    end subroutine keep_within

end module thalweg_ranging
