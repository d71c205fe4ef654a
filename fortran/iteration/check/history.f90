!> What a run's own course proves of its last point. Tests of a gradient's size depend on the units
!> of x and f. That each element has fallen to a small fraction of what it once was does not, and
!> neither noise nor rounding can feign it.
module thalweg_history
    use thalweg_evaluator, only: evaluator
    use thalweg_kinds, only: dp, eps
    implicit none
    private

    !> The default tolerance on f, as a fraction of its level.
    real(dp), parameter, public :: default_tolerance = 1.0e-10_dp
    !> Beyond this many variables, a pass through memory at each iteration is not worth its cost.
    integer, parameter, public :: many = 100

    ! Up to this many, a run that has kept to a subspace is suspected of ending at a saddle.
    integer, parameter :: very_few = 5

    type, public :: run_history
        !> The start and the value there, and the greatest size of each element of the gradient.
        real(dp), allocatable :: start(:), peak(:)
        real(dp) :: start_value = 0
        real(dp), private :: lowest = 0, highest = 0
        !> The fraction of its peak to which an element must fall.
        real(dp) :: fraction = sqrt(default_tolerance)
        !> An orthonormal basis of the gradients so far, in units of each element's first size.
        integer, private :: rank = 0
        real(dp), private :: basis(very_few, very_few), units(very_few) = 0
        !> Whether the point can be no saddle: the method has a Hessian, or is at a vertex.
        logical :: knows_curvature = .false.
    contains
        procedure, non_overridable :: begin, note, variation, level, doubt, is_credible, proves, &
            mirror, note_value
        procedure, non_overridable :: explore, has_explored, is_symmetric, has_overshot, &
            has_diverged
    end type run_history

contains

    subroutine begin(self, eval, x, f, gradient)
        class(run_history), intent(out) :: self
        class(evaluator), intent(inout) :: eval
        real(dp), intent(in) :: x(:), f
        real(dp), intent(in), contiguous, optional :: gradient(:)
        integer :: stat

        allocate (self%start(size(x)), self%peak(size(x)), stat=stat)
        call eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        self%start(:) = x
        self%start_value = f
        self%lowest = f
        self%highest = f
        self%peak(:) = 0
        self%fraction = sqrt(max(default_tolerance, eval%options%gradient_tolerance, &
            eval%options%function_tolerance, eval%options%step_tolerance))
        if (present(gradient)) self%peak(:) = abs(gradient)
    end subroutine begin

    !> Take note of a gradient, and of the value f if the method may go uphill to meet constraints.
    pure subroutine note(self, gradient, f)
        class(run_history), intent(inout) :: self
        real(dp), intent(in), contiguous :: gradient(:)
        real(dp), intent(in), optional :: f

        if (size(gradient) <= many) self%peak(:) = max(self%peak, abs(gradient))
        if (present(f)) call self%note_value(f)
    end subroutine note

    pure subroutine note_value(self, f)
        class(run_history), intent(inout) :: self
        real(dp), intent(in) :: f

        self%lowest = min(self%lowest, f)
        self%highest = max(self%highest, f)
    end subroutine note_value

    !> What tolerances on f are fractions of: its size, or 1, unless its variation is less.
    pure real(dp) function level(self, f)
        class(run_history), intent(in) :: self
        real(dp), intent(in) :: f
        level = min(self%variation(f), max(abs(f), 1.0_dp))
    end function level

    !> Take note of the direction of a gradient of the Lagrangian.
    pure subroutine explore(self, gradient)
        class(run_history), intent(inout) :: self
        real(dp), intent(in), contiguous :: gradient(:)
        ! A smaller part of a gradient may be the error of its differences.
        real(dp), parameter :: least = 1.0e-5_dp
        real(dp) :: v(very_few), length
        integer :: j, k

        if (size(gradient) > very_few .and. self%rank == 0) then
            if (any(abs(gradient) > least*self%peak)) self%rank = 1
        end if
        if (size(gradient) > very_few .or. self%rank == size(gradient)) return
        v = 0
        do j = 1, size(gradient)
            if (self%units(j) == 0) self%units(j) = self%peak(j)
            if (self%units(j) > 0) v(j) = gradient(j)/self%units(j)
        end do
        length = max(norm2(v), 1.0_dp)
        do k = 1, self%rank
            v = v - dot_product(v, self%basis(:, k))*self%basis(:, k)
        end do
        if (.not. norm2(v) > least*length) return
        self%rank = self%rank + 1
        self%basis(:, self%rank) = v/norm2(v)
    end subroutine explore

    !> How much f has changed on the way to its present value.
    pure real(dp) function variation(self, f)
        class(run_history), intent(in) :: self
        real(dp), intent(in) :: f
        variation = max(self%highest - f, self%highest - self%lowest)
    end function variation

    !> How far element j of the gradient, now g, is from proving its variable: below 1 if it does.
    pure real(dp) function doubt(self, eval, j, x, f, g)
        class(run_history), intent(in) :: self
        class(evaluator), intent(in) :: eval
        integer, intent(in) :: j
        real(dp), intent(in) :: x, f, g

        doubt = 0
        if (eval%bounds%lower(j) == eval%bounds%upper(j)) return
        doubt = 1/self%fraction
        if (self%peak(j) == 0) return
        if (abs(g) < eps**2*self%peak(j) .and. self%has_overshot(j, x, f)) return
        doubt = abs(g)/(self%fraction*self%peak(j))
        ! A slope that has gained nothing may have been all error, on a plane of symmetry.
        if (self%peak(j)*abs(x - self%start(j)) < default_tolerance*self%variation(f)) then
            doubt = max(doubt, 2.0_dp)
        end if
        if (eval%bounds%blocks(j, x, -g) .and. doubt > 1) doubt = 0
    end function doubt

    !> Whether the gradient at x is evidence at all. If it is from differences, `typical` says on
    !> what sizes they stepped, and `lost` whose were lost in rounding. `active` constraints
    !> and bounds leave fewer directions to explore.
    pure logical function is_credible(self, eval, x, f, gradient, differenced, typical, lost, &
        active)
        class(run_history), intent(in) :: self
        class(evaluator), intent(in) :: eval
        real(dp), intent(in), contiguous :: x(:), gradient(:), typical(:)
        real(dp), intent(in) :: f
        logical, intent(in) :: differenced
        logical, intent(in), optional :: lost(:)
        integer, intent(in), optional :: active
        ! A difference misleads if the size on which it stepped is this many times the true scale.
        real(dp), parameter :: overlong = 1.0e3_dp
        ! A peak this far above the mean slope was met beside a pole, and proves nothing.
        real(dp), parameter :: singular = 1.0e6_dp
        integer :: j

        is_credible = .false.
        if (any(self%peak*abs(x - self%start) > singular*self%variation(f))) return
        if (allocated(eval%scale) .or. self%has_diverged(x, f)) return
        if (differenced .and. eval%has_steps()) return
        if (present(active)) then
            if (.not. self%has_explored(active)) return
        end if
        do j = 1, merge(size(x), 0, differenced)
            if (present(lost)) then
                if (lost(j) .and. self%peak(j) > 0) return
            end if
            if (eval%bounds%blocks(j, x(j), -gradient(j))) cycle
            if (self%peak(j)*max(abs(x(j)), typical(j)) > overlong*self%variation(f)) return
        end do
        is_credible = .true.
    end function is_credible

    !> Whether a credible gradient proves every variable, and x lies on no plane of symmetry.
    pure logical function proves(self, eval, x, f, gradient)
        class(run_history), intent(in) :: self
        class(evaluator), intent(in) :: eval
        real(dp), intent(in), contiguous :: x(:), gradient(:)
        real(dp), intent(in) :: f
        integer :: j

        proves = .false.
        do j = 1, size(x)
            if (.not. self%doubt(eval, j, x(j), f, gradient(j)) <= 1) return
        end do
        proves = .not. self%is_symmetric(x)
    end function proves

    pure logical function is_symmetric(self, x)
        class(run_history), intent(in) :: self
        real(dp), intent(in), contiguous :: x(:)
        integer :: j

        is_symmetric = .false.
        do j = 2, merge(size(x), 0, size(x) <= many)
            is_symmetric = self%mirror(j, x) > 0
            if (is_symmetric) return
        end do
    end function is_symmetric

    !> Whether the gradients have spanned the directions that x is free to take, if those are very
    !> few, or else any. Otherwise x may be a saddle. `active` counts constraints and bounds.
    pure logical function has_explored(self, active)
        class(run_history), intent(in) :: self
        integer, intent(in) :: active

        has_explored = self%knows_curvature .or. (size(self%peak) > very_few .and. self%rank > 0)
        if (has_explored) return
        has_explored = self%rank >= count(self%peak > 0) - active
    end function has_explored

    !> An earlier variable that has mirrored j from the start, or 0. The two may have run along a
    !> ridge, which first derivatives cannot show.
    pure integer function mirror(self, j, x) result(i)
        class(run_history), intent(in) :: self
        integer, intent(in) :: j
        real(dp), intent(in), contiguous :: x(:)
        real(dp), parameter :: alike = 1.0e-6_dp

        do i = merge(j - 1, 0, size(x) <= many .and. .not. self%knows_curvature), 1, -1
            if (abs(self%start(i)) /= abs(self%start(j))) cycle
            if (abs(abs(x(i)) - abs(x(j))) <= alike*abs(x(j) - self%start(j)) .and. &
                abs(self%peak(i) - self%peak(j)) < alike*self%peak(j)) return
        end do
    end function mirror

    !> Whether variable j has gone much further than its slope warranted, perhaps to a plateau.
    pure logical function has_overshot(self, j, x, f)
        class(run_history), intent(in) :: self
        integer, intent(in) :: j
        real(dp), intent(in) :: x, f
        has_overshot = self%peak(j)*abs(x - self%start(j)) > 10*self%variation(f)
    end function has_overshot

    !> Whether x or -f has grown so large that rounding alone might end a descent.
    pure logical function has_diverged(self, x, f)
        class(run_history), intent(in) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        real(dp), parameter :: growth = 1.0e6_dp

        has_diverged = f < -growth*max(abs(self%start_value), 1.0_dp) .or. &
            (f < self%start_value .and. any(abs(x) > growth*max(abs(self%start), 1.0_dp)))
    end function has_diverged

end module thalweg_history
