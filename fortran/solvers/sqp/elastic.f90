!> The regularized subproblem, which has a solution however the constraints conflict (after
!> Spellucci 1998): each gets a slack, and the model gains penalty_parameter*slack**2/2. With the
!> slacks eliminated it is a piecewise quadratic in the step alone, which Newton's method minimizes.
module thalweg_sqp_elastic
    use thalweg_kinds, only: dp
    use thalweg_rotations, only: make_rotation, rotate
    use thalweg_sqp_state, only: restoring, sqp_state
    use thalweg_sqp_subproblem, only: solve_program
    use thalweg_triangular, only: multiply_lower, multiply_lower_transposed
    use thalweg_vectors, only: dot
    implicit none
    private

    !> The storage, which a run allocates when it first needs it.
    type, public :: elastic_subproblem
        private
        real(dp), allocatable :: factor(:, :), x(:), gradient(:), bent(:), c(:), rates(:)
    contains
        procedure, non_overridable :: solve
    end type elastic_subproblem

contains

    !> Find the step of a kind, elastic or restoring, for the state's penalty parameter.
    logical function solve(self, s, kind) result(found)
        class(elastic_subproblem), intent(inout) :: self
        type(sqp_state), intent(inout) :: s
        integer, intent(in) :: kind
        ! Each round lowers the model, so that stopping early still leaves a descent direction.
        integer, parameter :: max_rounds = 30
        real(dp) :: length
        logical :: settled
        integer :: round, i, stat

        found = .false.
        if (.not. allocated(self%factor)) then
            allocate (self%factor(s%n, s%n), self%x(s%n), self%gradient(s%n), self%bent(s%n), &
                self%c(s%m), self%rates(s%m), stat=stat)
            call s%outcome%check_allocation(stat)
        end if
        if (.not. s%outcome%running()) return
        s%kind = kind
        s%step(:) = 0
        s%bound_multipliers(:) = 0
        self%c(:) = s%point%c
        s%multipliers(:) = -s%penalty_parameter*s%point%violations
        call s%qp%set_normals(s%point%normals(:, :0), s%row_low(:0), s%row_high(:0))
        do round = 1, max_rounds
            call form_piece(self, s)
            self%x(:) = s%point%x + s%step
            call s%eval%bounds%project(self%x)
            call solve_program(s, self%x, self%gradient, found)
            if (.not. found) exit
            found = .true.
            do i = 1, s%m
                self%rates(i) = dot(s%n, s%point%normals(:, i), s%qp%x)
            end do
            length = best_length(self, s)
            s%step(:) = s%step + length*s%qp%x
            self%c(:) = self%c + length*self%rates
            settled = .true.
            do i = 1, s%m
                if (s%multipliers(i) == 0 .neqv. s%eval%violation_of(i, self%c(i)) == 0) then
                    settled = .false.
                end if
                s%multipliers(i) = -s%penalty_parameter(i)*s%eval%violation_of(i, self%c(i))
            end do
            if (settled .and. length == 1) exit
            if (s%relative(s%qp%x)*length <= 1.0e-6_dp*s%relative(s%step)) exit
        end do
        if (found) s%bound_multipliers(:) = s%qp%bound_multipliers
        call s%combine()
    end function solve

    !> Give the solver the quadratic piece in which the step now lies.
    subroutine form_piece(self, s)
        type(elastic_subproblem), intent(inout) :: self
        type(sqp_state), intent(inout) :: s
        real(dp) :: cosine, sine
        integer :: i, k

        self%bent(:) = s%step
        call multiply_lower_transposed(s%n, s%hessian%l, self%bent)
        call multiply_lower(s%n, s%hessian%l, self%bent)
        if (s%kind /= restoring) self%bent(:) = self%bent + s%point%gradient
        self%gradient(:) = self%bent
        self%factor(:, :) = s%hessian%l
        do i = 1, s%m
            if (s%multipliers(i) == 0 .and. s%eval%constrained%constraint_lower(i) < &
                s%eval%constrained%constraint_upper(i)) cycle
            self%gradient(:) = self%gradient - s%multipliers(i)*s%point%normals(:, i)
            s%work(:) = sqrt(s%penalty_parameter(i))*s%point%normals(:, i)
            do k = 1, s%n
                if (s%work(k) == 0) cycle
                call make_rotation(self%factor(k, k), s%work(k), cosine, sine)
                call rotate(s%n - k, self%factor(k + 1:, k), s%work(k + 1:), cosine, sine)
            end do
        end do
        call s%qp%set_factor(self%factor)
    end subroutine form_piece

    !> The fraction of the solver's direction, up to 1, at which the model is least. Its slope is
    !> piecewise linear and increasing, so bisection finds the root.
    real(dp) function best_length(self, s) result(length)
        type(elastic_subproblem), intent(in) :: self
        type(sqp_state), intent(inout) :: s
        integer, parameter :: halvings = 40
        real(dp), parameter :: nearly_whole = 0.999_dp
        real(dp) :: first_slope, curvature, low, middle, slope
        integer :: i, k

        s%work(:) = s%qp%x
        call multiply_lower_transposed(s%n, s%hessian%l, s%work)
        curvature = dot(s%n, s%work, s%work)
        first_slope = dot(s%n, self%bent, s%qp%x)
        low = 0
        middle = nearly_whole
        length = 1
        do k = 1, halvings
            slope = first_slope + middle*curvature
            do i = 1, s%m
                slope = slope + s%penalty_parameter(i)*self%rates(i)*s%eval%violation_of(i, &
                    self%c(i) + middle*self%rates(i))
            end do
            if (slope <= 0) low = middle
            if (slope > 0) length = middle
            if (length - low <= 2*(1 - nearly_whole)*length) exit
            middle = (low + length)/2
        end do
    end function best_length

end module thalweg_sqp_elastic
